//! `mbspec profile list` and `show`.

use mbspec_profile::document::name_of;

use crate::exit::{Failure, Outcome, Status};
use crate::{console, inputs};

pub(crate) fn list() -> Outcome {
    for built_in in mbspec_fixtures::built_ins() {
        console::line(format!("{:<19} {}", built_in.name, name_of(built_in.text).unwrap_or_default()));
    }
    Ok(Status::NothingFailed)
}

pub(crate) fn show(name: &str) -> Outcome {
    console::write_out(mbspec_fixtures::profile(name).ok_or_else(|| not_built_in(name))?.text);
    Ok(Status::NothingFailed)
}

fn not_built_in(name: &str) -> Failure {
    if std::path::Path::new(name).is_file() {
        return Failure::input(format!(
            "`{name}` is a file, not a built-in profile; `mbspec profile check` shows what it says"
        ));
    }
    inputs::no_such_profile(name)
}
