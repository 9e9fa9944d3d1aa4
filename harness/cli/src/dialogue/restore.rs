//! `mbspec restore` for a protocol that is tested in dialogues.

use std::path::Path;

use mbspec_profile::dialogue::Checked;
use mbspec_record::text::counted;
use mbspec_record::{RECORD_FILE, Reader, Target};
use mbspec_runner::dialogue::{Backup, Dialogue, Lost, Mismatch};
use mbspec_suites::dialogue::Permit;

use super::Furnished;
use super::wiring::Connection;
use crate::args::{ReferenceArgs, RestoreArgs};
use crate::console;
use crate::exit::{Failure, Outcome, Status};
use crate::shell::shell_word;
use crate::target::Wiring;

/// What became of the values that a run wrote to.
pub(super) fn tell(touched: u64, lost: &[Lost], folder: &Path) {
    if !lost.is_empty() {
        let listed: Vec<String> = lost.iter().map(ToString::to_string).collect();
        let command = format!("mbspec restore {}", shell_word(folder.display()));
        console::error(format!(
            "VALUES NOT PUT BACK. The device may still hold test patterns in:\n  {}\nOnce it works again, run: {command}",
            listed.join("\n  ")
        ));
    } else if touched > 0 {
        console::line(format!("What was written holds its earlier value again: {}.", counted(touched, "parameter")));
    }
}

pub(super) fn restore<R: Furnished>(args: &RestoreArgs) -> Outcome {
    let (reader, mut backup) = (
        Reader::<Dialogue<R>>::open(&args.dir).map_err(Failure::input)?,
        Backup::resume(&args.dir).map_err(Failure::input)?,
    );
    let (header, mut wiring) = (&reader.header, Wiring::new(&args.target, &ReferenceArgs::default())?);
    if args.again {
        backup.again();
    }
    let was_a_program = header.rerun.contains(" --exec ") && wiring.target == Target::Virtual;
    let nothing_to_do = match () {
        _ if !header.rig.target.is_outside() => Some("that run's device was the reference device"),
        _ if backup.touched() == 0 => Some("that run wrote to no parameter"),
        _ if backup.lost().is_empty() => Some("the values have been put back already; --again writes them once more"),
        _ if was_a_program => {
            Some("that run's device was a program, which ended with it. If it keeps its values, give --exec")
        }
        _ => None,
    };
    if let Some(why) = nothing_to_do {
        console::line(format!("Nothing to put back: {why}."));
        return Ok(Status::NothingFailed);
    }
    wiring.rig = wiring.rig.or_else(|| header.rig.file.clone());
    match (&wiring.target, wiring.rig.as_ref().and_then(|rig| rig.adapter.usb_serial_number.as_ref())) {
        (Target::Virtual, Some(number)) => {
            wiring.target = Target::Port(mbspec_link::find_by_serial_number(&mbspec_link::adapters()?, number)?)
        }
        (Target::Virtual, None) => wiring.target = header.rig.target.clone(),
        (target, _) if target.is_outside() => {}
        _ => {
            return Err(Failure::input(
                "the values belong to an outside device, so the target must be --port, --rtu-over-tcp or --exec",
            ));
        }
    }
    let profile = &Checked::from_file(RECORD_FILE, &header.profile)?;
    let connection = Connection::open::<R>(&wiring, None, profile)?;
    console::line(format!("Putting values back, {}.", connection.description));
    console::catch_signals();
    let (mut live, _) = connection.into_live::<R>(profile, [Permit::Writes].into_iter().collect());
    if !args.force
        && let Some(Mismatch { item, .. }) = backup.mismatch(&mut live).map_err(Failure::rig)?
    {
        return Err(Failure::rig(format!(
            "this may be another device: its {item} is not as it was saved, so nothing was written. --force writes all the same"
        )));
    }
    let restored = backup.restore(&mut live, &mut Vec::new());
    tell(backup.touched(), &backup.lost(), &args.dir);
    restored.map_err(Failure::rig)?;
    Ok(if backup.lost().is_empty() { Status::NothingFailed } else { Status::Unfinished })
}
