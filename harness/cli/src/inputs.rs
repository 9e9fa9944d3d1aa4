//! Profiles, rig files and output folders, as the command line names them.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use mbspec_profile::document::LIMIT_MEBIBYTES;
use mbspec_record::RECORD_FILE;
use mbspec_record::text::{self, did_you_mean};
use mbspec_reports::{CAPTURE_FILE, HTML_FILE, JUNIT_FILE, PDF_FILE};
use mbspec_runner::JOURNAL_FILE;
use mbspec_runner::rig::{Rig, RigFile};

use crate::console;
use crate::exit::Failure;

const RUNS_FOLDER: &str = "mbspec-runs";
pub(crate) const SUGGESTED_FILE: &str = "suggested.toml";

pub(crate) fn unreadable(path: &Path, error: &std::io::Error) -> Failure {
    Failure::input(format!("cannot read {}: {error}", path.display()))
}

pub(crate) fn read_text(path: &Path, limit_mebibytes: u64) -> Result<String, Failure> {
    let text = text::read(path, limit_mebibytes).map_err(|error| unreadable(path, &error))?;
    if let Some(note) = text.note {
        console::warning(format!("{}: {note}", path.display()));
    }
    Ok(text.content)
}

pub(crate) fn no_such_profile(name: &str) -> Failure {
    let folder = Path::new(name).parent().unwrap_or(Path::new(""));
    let beside = std::fs::read_dir(Path::new(".").join(folder))
        .into_iter()
        .flatten()
        .flatten()
        .take(10_000)
        .map(|entry| folder.join(entry.file_name()));
    let files = beside
        .filter(|path| path.extension().is_some_and(|extension| extension == "toml"))
        .map(|path| path.display().to_string());
    let hint = did_you_mean(name, mbspec_fixtures::built_ins().map(|profile| profile.name.to_owned()).chain(files))
        .map_or_else(String::new, |hint| format!("; {hint}"));
    Failure::input(format!(
        "`{name}` is neither a built-in profile nor a file{hint}\n`mbspec profile list` names the built-in ones"
    ))
}

/// A profile before any protocol has looked at it.
pub(crate) struct ProfileText {
    /// As the user gave it.
    pub(crate) name: String,
    pub(crate) text: String,
}

/// A built-in profile by its name, or else a file.
pub(crate) fn profile_text(name: &str) -> Result<ProfileText, Failure> {
    let text = match mbspec_fixtures::profile(name) {
        Some(built_in) => {
            if Path::new(name).is_file() {
                console::warning(format!("using the built-in profile {name}; for the file, write ./{name}"));
            }
            built_in.text.to_owned()
        }
        None if std::fs::metadata(name).is_err_and(|error| error.kind() == ErrorKind::NotFound) => {
            return Err(no_such_profile(name));
        }
        None if [".csv", ".tsv", ".xlsx", ".xls", ".ods"]
            .iter()
            .any(|ending| name.to_lowercase().ends_with(ending)) =>
        {
            return Err(Failure::input(format!(
                "{name} looks like a register map; `mbspec profile import` makes a profile of it"
            )));
        }
        None => read_text(Path::new(name), LIMIT_MEBIBYTES)?,
    };
    Ok(ProfileText { name: name.to_owned(), text })
}

pub(crate) fn whole_rig(path: Option<&Path>) -> Result<Option<Rig>, Failure> {
    path.map(|path| Ok(Rig::parse(&path.display().to_string(), &read_text(path, LIMIT_MEBIBYTES)?)?)).transpose()
}

pub(crate) fn rig(path: Option<&Path>) -> Result<Option<RigFile>, Failure> {
    Ok(whole_rig(path)?.map(|rig| rig.file))
}

pub(crate) fn check_holds_no_run(folder: &Path) -> Result<(), Failure> {
    if [RECORD_FILE, JOURNAL_FILE].into_iter().any(|name| folder.join(name).exists()) {
        return Err(Failure::input(format!(
            "{} already holds a run, which is never overwritten. Give another --out, or none for a new dated folder",
            folder.display()
        )));
    }
    for name in [HTML_FILE, JUNIT_FILE, CAPTURE_FILE, PDF_FILE, SUGGESTED_FILE] {
        let path = folder.join(name);
        if path.exists() {
            return Err(Failure::input(format!("{} would be overwritten. Give another --out", path.display())));
        }
    }
    Ok(())
}

/// The folder that was asked for, or a new one named for the time and the device's family.
pub(crate) fn output_folder(asked: Option<&Path>, family: impl std::fmt::Display) -> Result<PathBuf, Failure> {
    let cannot = |folder: &Path, error| {
        Failure::input(format!("cannot create the folder {}: {error}. Choose another with --out", folder.display()))
    };
    let parent = asked.unwrap_or(Path::new(RUNS_FOLDER));
    std::fs::create_dir_all(parent).map_err(|error| cannot(parent, error))?;
    if asked.is_some() {
        return check_holds_no_run(parent).map(|()| parent.to_owned());
    }
    let name = format!("{}-{family}", jiff::ZonedDateTime::now().strftime("%Y-%m-%d-%H%M%S"));
    let mut attempts =
        (1u32..).map(|attempt| parent.join(if attempt == 1 { name.clone() } else { format!("{name}-{attempt}") }));
    let created = attempts.find_map(|folder| match std::fs::create_dir(&folder) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => None,
        result => Some(result.map_err(|error| cannot(&folder, error)).map(|()| folder)),
    });
    created.unwrap_or_else(|| Err(cannot(parent, ErrorKind::AlreadyExists.into())))
}

/// `ids` are the requirements of the profile's protocol.
pub(crate) fn check_waivers(
    source: &ProfileText,
    waivers: &[mbspec_record::Waiver],
    ids: &[String],
) -> Result<(), Failure> {
    for waiver in waivers {
        let is_unknown = |id: &&String| !ids.iter().any(|known| known.eq_ignore_ascii_case(id));
        if let Some(id) = waiver.requirement.as_ref().filter(is_unknown) {
            let help =
                mbspec_record::text::did_you_mean(id, ids).unwrap_or_else(|| "copy the id from a report".to_owned());
            return Err(Failure::input(format!(
                "{}: a waiver names `{id}`, which is no requirement; {help}",
                source.name
            )));
        }
        if waiver.reason.is_empty() || waiver.scope().is_empty() {
            return Err(Failure::input(format!(
                "{}: a waiver needs a `reason`, and `requirement` or `cases`",
                source.name
            )));
        }
    }
    Ok(())
}
