//! The MBAP header, the stream and the connection.

mod connections;
mod header;
mod stream;

use mbspec_profile::Rule;

use crate::generate::{Topic, UNKNOWN_REQUEST};
use crate::script::Script;

pub(super) const TOPICS: &[Topic] =
    &[header::IDS, header::SPOILT, stream::TOPIC, connections::TOPIC, connections::TIMEOUTS];

fn ask_good(script: &mut Script<'_>, position: usize) -> Option<()> {
    let (request, expect) = script.good_request(position)?;
    script.ask(&request, expect);
    Some(())
}

fn ask_unknown(script: &mut Script<'_>) -> Option<()> {
    script.refuse(&UNKNOWN_REQUEST, &[Rule::UnknownFunction])
}
