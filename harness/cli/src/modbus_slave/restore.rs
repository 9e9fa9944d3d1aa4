//! `mbspec restore`.

use std::path::{Path, PathBuf};

use mbspec_link::{Adapter, LinkError};
use mbspec_profile::Profile;
use mbspec_record::{RECORD_FILE, Target};
use mbspec_runner::modbus_slave::record::Lost;
use mbspec_runner::modbus_slave::{Backup, Journal, Origin, explain};
use mbspec_runner::s7::{Client, Endpoint};
use mbspec_runner::{JOURNAL_FILE, Permissions};

use crate::args::{ReferenceArgs, RestoreArgs};
use crate::exit::{Failure, Outcome, Status};
use crate::shell::shell_word;
use crate::summary::LISTED;
use crate::target::Wiring;
use crate::{console, inputs};

pub(crate) fn restore(args: &RestoreArgs) -> Outcome {
    let nothing_to_do = |why: &str| {
        console::line(format!("Nothing to put back: {why}."));
        Ok(Status::NothingFailed)
    };
    // The file is made before the first write, so a run that left none or an empty one has written nothing.
    let is_blank = std::fs::read(args.dir.join(JOURNAL_FILE))
        .map_or_else(|error| error.kind() == std::io::ErrorKind::NotFound, |bytes| !bytes.contains(&b'\n'));
    if is_blank && args.dir.join(RECORD_FILE).exists() {
        return nothing_to_do("that run wrote to no writable register or coil");
    }
    let mut backup = Backup::resume(&args.dir)?;
    if !backup.journal().target().is_outside() {
        return nothing_to_do("that run's device was the reference slave");
    }
    if args.force {
        backup.force();
    }
    let owed_plc = backup.owes_plc();
    if owed_plc {
        give_back(&mut backup, args)?;
        console::line("The memory that was set over S7 holds its earlier values again.");
    }
    let journal = backup.journal();
    if !backup.has_touched() {
        return if owed_plc {
            Ok(Status::NothingFailed)
        } else {
            nothing_to_do("that run left no register or coil written")
        };
    }
    if journal.is_done() && !args.again {
        return nothing_to_do(
            "the values have been put back already, and may rightly have changed since; --again writes them once more",
        );
    }
    let mut wiring = Wiring::new(&args.target, &ReferenceArgs::default())?;
    wiring.rig = wiring.rig.or_else(|| journal.rig().cloned());
    if wiring.target == Target::Virtual {
        if let Origin::Program(_) = journal.origin() {
            return nothing_to_do(
                "that run's device was a program, which ended with it. If it keeps its values, give --exec",
            );
        }
        wiring.target = recorded_target(journal, &wiring)?;
    } else if !wiring.target.is_outside() {
        return Err(Failure::input(
            "the values belong to an outside device, so the target must be --port, --tcp, --rtu-over-tcp or --exec",
        ));
    }
    let profile = Profile::from_parts(JOURNAL_FILE, journal.profile(), journal.supplement(), &wiring.overrides())?;
    let mut connection = wiring.connect(&profile, &Permissions::default())?;
    connection.session.ignore_interrupts();
    console::line(format!("Putting values back on unit {}, {}.", profile.unit, connection.description));
    let (restored, error) = backup.restore_later(&mut connection.session);
    if let Some(error) = &error {
        console::error(error);
    }
    lost_values(&profile, &restored.lost, &args.dir, error.is_some());
    if error.is_some() || !restored.lost.is_empty() {
        return Ok(Status::Unfinished);
    }
    console::line(format!(
        "All {} registers and coils that were written hold their earlier values again.",
        restored.cells
    ));
    Ok(Status::NothingFailed)
}

/// At the run's own CPU, unless a rig file names another.
fn give_back(backup: &mut Backup, args: &RestoreArgs) -> Result<(), Failure> {
    let recorded = backup.journal().plc();
    let section = inputs::whole_rig(args.target.rig.as_deref())?.and_then(|rig| rig.plc);
    let named =
        section.map(|section| section.endpoint(recorded.map_or(Endpoint::S7_300_SLOT, |recorded| recorded.slot)));
    let endpoint = named.or_else(|| recorded.cloned()).ok_or_else(|| {
        Failure::input("the run set memory over S7, but its restore file names no CPU. Give --rig with [plc]")
    })?;
    console::line(format!("Putting values back by {endpoint}."));
    let not_back = |error: &dyn std::fmt::Display| Failure::rig(format!("VALUES NOT PUT BACK: {error}"));
    let mut client = Client::connect(&endpoint).map_err(|error| not_back(&error))?;
    backup.give_back_later(&mut client).map_err(|error| not_back(&error))
}

/// `was_cut_off` if the device could not be reached to the end.
pub(super) fn lost_values(profile: &Profile, lost: &[Lost], folder: &Path, was_cut_off: bool) {
    if lost.is_empty() {
        return;
    }
    let listed: Vec<String> = lost.iter().take(LISTED).map(|lost| explain::lost(profile, lost)).collect();
    let more = if lost.len() > LISTED { format!("\n  and {} more", lost.len() - LISTED) } else { String::new() };
    let advice = if was_cut_off {
        format!("Once the device that was tested can be reached, run: mbspec restore {}", shell_word(folder.display()))
    } else {
        "It answers, but Modbus cannot put these back. Set them with the device's own tools.".to_owned()
    };
    console::error(format!(
        "VALUES NOT PUT BACK. The device may still hold test patterns in:\n  {}{more}\n{advice}",
        listed.join("\n  ")
    ));
}

/// The run's own target. An adapter that was plugged in again may have another path, and its path another adapter.
fn recorded_target(journal: &Journal, wiring: &Wiring) -> Result<Target, LinkError> {
    let number = wiring.rig.as_ref().and_then(|rig| rig.adapter.usb_serial_number.as_ref());
    Ok(match (journal.target(), journal.origin(), number) {
        (Target::Port(_), _, Some(number)) => {
            Target::Port(mbspec_link::find_by_serial_number(&mbspec_link::adapters()?, number)?)
        }
        (Target::Port(path), origin @ Origin::Usb { .. }, None) => {
            Target::Port(find_again(&mbspec_link::adapters()?, origin, path)?)
        }
        (recorded, ..) => recorded.clone(),
    })
}

/// Adapters without a serial number, and the ports of one adapter, are alike. Among them the old path decides.
fn find_again(adapters: &[Adapter], origin: &Origin, old_path: &Path) -> Result<PathBuf, LinkError> {
    let is_alike = |adapter: &&Adapter| adapter.usb.clone().map(Origin::from).as_ref() == Some(origin);
    let alike: Vec<&PathBuf> = adapters.iter().filter(is_alike).map(|adapter| &adapter.path).collect();
    let old_path = old_path.canonicalize().unwrap_or_else(|_| old_path.to_owned());
    match alike[..] {
        [path] => Ok(path.clone()),
        _ if alike.contains(&&old_path) => Ok(old_path),
        [] => Err(LinkError::NoSuchAdapter(format!(
            "the run's adapter ({origin}) is not plugged in, so nothing was written. Plug it in, or name another with --port"
        ))),
        _ => Err(LinkError::NoSuchAdapter(format!(
            "{} ports look like the run's adapter ({origin}), so nothing was written. Name the right one with --port",
            alike.len()
        ))),
    }
}

#[cfg(test)]
mod tests {
    use mbspec_link::UsbIdentity;
    use rstest::rstest;

    use super::*;

    fn usb(number: &str) -> UsbIdentity {
        let serial_number = Some(number.to_owned()).filter(|number| !number.is_empty());
        UsbIdentity { vendor_id: 0x0403, product_id: 0x6001, serial_number, product: None }
    }

    #[rstest]
    #[case("A1", ["B2", "A1", ""], "mock/1")]
    #[case("A1", ["B2", "C3", ""], "(USB 0403:6001, serial number A1) is not plugged in")]
    #[case("", ["B2", "A1", ""], "mock/2")]
    #[case("", ["", "A1", ""], "mock/0")]
    #[case("", ["A1", "", ""], "2 ports look like")]
    fn the_adapter_is_found_by_its_identity(#[case] number: &str, #[case] plugged: [&str; 3], #[case] result: &str) {
        let adapter = |(index, number)| Adapter {
            path: format!("mock/{index}").into(),
            usb: Some(usb(number)),
            latency_timer: None,
        };
        let adapters: Vec<Adapter> = plugged.into_iter().enumerate().map(adapter).collect();
        let found = find_again(&adapters, &usb(number).into(), Path::new("mock/0"));
        let said = found.map_or_else(|error| error.to_string(), |path| path.display().to_string());
        assert!(said.contains(result), "{said}");
    }
}
