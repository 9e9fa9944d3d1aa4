//! The number that every file of mbspec states first.

/// The format of profiles, rig files, baselines, records and restore files.
pub const FORMAT: u32 = 1;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}; {help}")]
#[non_exhaustive]
pub struct UnknownFormat {
    pub message: String,
    pub help: String,
}

/// Refuses any format but ours. `kind` names the file in the message.
pub fn check_format(kind: &str, format: Option<i64>) -> Result<(), UnknownFormat> {
    match format {
        Some(format) if format == i64::from(FORMAT) => Ok(()),
        Some(format) if format > i64::from(FORMAT) => Err(UnknownFormat {
            message: format!("this {kind} is of format {format}, and this mbspec reads format {FORMAT}"),
            help: "use a newer mbspec".to_owned(),
        }),
        _ => Err(UnknownFormat {
            message: format!("this {kind} does not state a known format"),
            help: format!("begin it with `format = {FORMAT}`"),
        }),
    }
}
