//! `mbspec serve --event-trace`.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use mbspec_link::Station;
use mbspec_ptp::Recorder;

use crate::args::ServeArgs;
use crate::exit::Failure;

/// It does nothing unless the option is given.
pub(crate) struct EventTrace(Option<(Recorder, File, PathBuf)>);

impl EventTrace {
    pub(crate) fn begin(args: &ServeArgs) -> Result<Self, Failure> {
        let Some(path) = &args.event_trace else { return Ok(Self(None)) };
        let file = File::create_new(path)
            .map_err(|error| Failure::input(format!("cannot write {}: {error}", path.display())))?;
        Ok(Self(Some((Recorder::default(), file, path.clone()))))
    }

    pub(crate) fn around(&self, device: Box<dyn Station>) -> Box<dyn Station> {
        match &self.0 {
            Some((recorder, ..)) => recorder.around(device),
            None => device,
        }
    }

    pub(crate) fn write(self) -> Result<(), Failure> {
        let Some((recorder, mut file, path)) = self.0 else { return Ok(()) };
        file.write_all(&recorder.trace())
            .map_err(|error| Failure::rig(format!("cannot write {}: {error}", path.display())))
    }
}
