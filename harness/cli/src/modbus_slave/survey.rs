//! `mbspec profile check` with a target.

use mbspec_profile::Profile;
use mbspec_record::text::counted;
use mbspec_runner::Permissions;
use mbspec_runner::modbus_slave::Addresses;
use mbspec_runner::modbus_slave::discover::{Shift, survey};

use crate::console::{self, BOLD};
use crate::exit::{Outcome, Status};
use crate::summary::LISTED;
use crate::target::Wiring;

pub(super) fn compare(profile: &Profile, wiring: &mut Wiring) -> Outcome {
    let mut connection = wiring.connect(profile, &Permissions::default())?;
    console::line(format!("\nComparing this with unit {}, {}, by reads alone.", profile.unit, connection.description));
    let found = survey(&mut connection.session, super::profile::search_progress(!wiring.args.trace))?;
    let mut lists = Vec::new();
    let mut list = |title: &'static str, addresses: &Addresses, advice: &'static str| {
        let lines: Vec<String> = addresses.spans().map(|(table, span)| profile.map.describe(table, span)).collect();
        lists.push((title, lines, advice));
    };
    list(
        "In the map, but the device refuses them",
        &found.refused,
        "Take them out of the profile, unless the device is at fault.",
    );
    list(
        "Served by the device, but not readable in the map",
        &found.beyond,
        "Add them as areas with keep_out = true, unless the device is at fault.",
    );
    list("Changing, but not marked volatile", &found.changing, "Mark their areas volatile = true.");
    let constants = found.constants.iter().map(|(table, value)| format!("{table}, as {value}")).collect();
    lists.push((
        "Served wherever the map lists nothing",
        constants,
        "A run finds this habit. Reads cannot show whether the map fits there.",
    ));
    lists.retain(|(_, lines, _)| !lines.is_empty());
    for (title, lines, advice) in &lists {
        console::styled(&[(BOLD, &format!("\n{title}:"))]);
        console::indented(2, &lines[..lines.len().min(LISTED)].join("\n"));
        if lines.len() > LISTED {
            console::line(format!("  and {} more", lines.len() - LISTED));
        }
        if found.shift.is_none() {
            console::line(advice);
        }
    }
    match found.shift {
        Some(Shift::Lower) => console::line(
            "\nThe base is one off: all would fit if each address were 1 lower. Import the map again with --base 1.",
        ),
        Some(_) => console::line(
            "\nThe base is one off: all would fit if each address were 1 higher. Import the map again with --base 0.",
        ),
        None if !found.refused.is_empty() => console::line("\nMoving every address by one would not make it all fit."),
        None => {}
    }
    console::line(format!(
        "\nThe device {} the map. {} were sent. Away from the map's areas, one address in {} was tried.",
        if lists.is_empty() { "agrees with" } else { "differs from" },
        counted(found.requests, "read"),
        found.stride
    ));
    Ok(if lists.is_empty() { Status::NothingFailed } else { Status::Failed })
}
