//! `mbspec restore`.

use mbspec_profile::Profile;
use mbspec_runner::record::{RECORD_FILE, Target};
use mbspec_runner::{JOURNAL_FILE, Keeper, Leave};

use crate::args::{ReferenceArgs, RestoreArgs};
use crate::exit::{Failure, Outcome, Status};
use crate::wiring::Wiring;
use crate::{console, summary};

pub(super) fn restore(args: &RestoreArgs) -> Outcome {
    let nothing_to_do = |why: &str| {
        console::line(format!("Nothing to put back: {why}."));
        Ok(Status::NothingFailed)
    };
    // The file is made before the first write, so a run that left none or an empty one has written nothing.
    let is_blank = std::fs::read(args.dir.join(JOURNAL_FILE))
        .map_or_else(|error| error.kind() == std::io::ErrorKind::NotFound, |bytes| !bytes.contains(&b'\n'));
    if is_blank && args.dir.join(RECORD_FILE).exists() {
        return nothing_to_do("that run wrote to no cell that takes writes");
    }
    let mut keeper = Keeper::resume(&args.dir)?;
    let journal = keeper.journal();
    if !journal.target().is_outside() {
        return nothing_to_do("that run's device was the reference slave");
    }
    if !keeper.has_touched() {
        return nothing_to_do("that run wrote to no cell that takes writes");
    }
    if journal.is_done() && !args.again {
        return nothing_to_do(
            "the values have been put back already, and may rightly have changed since; --again writes them once more",
        );
    }
    let mut wiring = Wiring::new(&args.target, &ReferenceArgs::default())?;
    wiring.rig = wiring.rig.or_else(|| journal.rig().cloned());
    wiring.target = match (
        wiring.target,
        journal.target(),
        wiring.rig.as_ref().and_then(|rig| rig.adapter.usb_serial_number.as_ref()),
    ) {
        // An adapter that was plugged in again may have another path.
        (Target::Virtual, Target::Port(_), Some(number)) => {
            Target::Port(mbspec_link::find_by_serial_number(&mbspec_link::adapters()?, number)?)
        }
        (Target::Virtual, recorded, _) => recorded.clone(),
        (given, ..) if given.is_outside() => given,
        _ => {
            return Err(Failure::input(
                "the values belong to an outside device, so the target must be --port, --tcp or --rtu-over-tcp",
            ));
        }
    };
    let profile = Profile::from_file(JOURNAL_FILE, journal.profile(), &wiring.overrides())?;
    let mut connection = wiring.connect(&profile, &Leave::default())?;
    connection.session.ignore_interrupts();
    console::line(format!("Putting values back on unit {}, {}.", profile.unit, connection.description));
    let (restored, trouble) = keeper.restore_later(&mut connection.session);
    trouble.iter().for_each(console::error);
    summary::lost_values(&profile, &restored.lost, &args.dir, trouble.is_some());
    if trouble.is_some() || !restored.lost.is_empty() {
        return Ok(Status::Unfinished);
    }
    console::line(format!("All {} cells that were written hold their earlier values again.", restored.cells));
    Ok(Status::NothingFailed)
}
