//! `mbspec profile check` and `discover`.

use mbspec_profile::draft::{Draft, DraftArea};
use mbspec_profile::file::Access;
use mbspec_profile::habits::{self, Habit};
use mbspec_profile::{Area, Operation, Overrides, Profile};
use mbspec_record::Target;
use mbspec_record::text::{counted, printable};
use mbspec_runner::Permissions;
use mbspec_runner::modbus_slave::discover::{self, Discovered};
use mbspec_wire::{ADDRESS_SPACE, Framing, Function, Span, Table};

use super::profiles;
use crate::args::{CheckArgs, DiscoverArgs, ReferenceArgs};
use crate::console::{self, BOLD};
use crate::exit::{Failure, Outcome, Status};
use crate::inputs;
use crate::progress::Progress;
use crate::target::Wiring;

const AMID_CONSTANTS: &str = "The device refuses no address, so an area could only be told by values other than the \
    constant. Take the areas' true ends from the manual before you allow writes.";

pub(super) fn check(args: &CheckArgs, source: &inputs::ProfileText) -> Outcome {
    let mut wiring = Wiring::new(&args.target, &ReferenceArgs::default())?;
    let profile = profiles::parse(source, &wiring.overrides())?;
    show(&profile);
    if wiring.target == Target::Virtual {
        Ok(Status::NothingFailed)
    } else {
        super::survey::compare(&profile, &mut wiring)
    }
}

fn show(profile: &Profile) {
    console::styled(&[(BOLD, &printable(&profile.file.name))]);
    let line = if profile.framing.is_serial() { format!(", {}", profile.line) } else { String::new() };
    console::line(format!(
        "Family {}, unit {}, {}{line}, response timeout {} ms",
        profile.family(),
        profile.unit,
        profile.framing,
        profile.timeout.as_millis()
    ));
    console::line(format!(
        "Functions {}",
        profile.functions.iter().map(|function| function.0.to_string()).collect::<Vec<_>>().join(", ")
    ));
    let limits = profile.limits;
    console::line(format!(
        "Reads up to {} bits or {} registers, writes up to {} or {}",
        limits.read_bits.most, limits.read_registers.most, limits.write_bits.most, limits.write_registers.most
    ));
    let is_alike = |one: &Area, next: &Area| {
        !one.serves(Operation::Read) && !one.serves(Operation::Write) && one.access() == next.access()
    };
    for table in profile.map.tables() {
        console::styled(&[(BOLD, &format!("\n{table}"))]);
        for run in profile.map.table(table).chunk_by(is_alike) {
            let (area, span) = (&run[0], Span::from(run[0].span.start..run[run.len() - 1].span.end));
            let extras = [
                profile.map.vendor_address(table, span.start).map(|address| format!("from {address}")),
                area.alignment.map(|alignment| format!("in steps of {}", alignment.cells)),
                (area.values != (0..=table.largest_value()))
                    .then(|| format!("values {} to {}", area.values.start(), area.values.end())),
                area.name.as_deref().map(printable),
            ];
            console::line(
                format!(
                    "  {span:<13} {:<30} {}",
                    area.access(),
                    extras.into_iter().flatten().collect::<Vec<_>>().join(", ")
                )
                .trim_end(),
            );
        }
    }
    let known = profile
        .file
        .known
        .iter()
        .map(|known| format!("Known values: {}", profile.map.describe(known.table.into(), known.span())));
    let waivers = profile
        .file
        .waiver
        .iter()
        .map(|waiver| printable(&format!("Waiver for {}: {}", waiver.scope(), waiver.reason)));
    let counters = profile.supplement.counter.iter();
    let counters =
        counters.map(|counter| format!("Counter: {}", profile.map.describe(counter.table.into(), counter.span())));
    let habits = profile.habits().list().into_iter().map(|habit| format!("Habit: {habit}"));
    for (index, text) in known.chain(counters).chain(habits).chain(waivers).enumerate() {
        console::line(format!("{}{text}", if index == 0 { "\n" } else { "" }));
    }
}

/// Prints a draft only once it is sure to load.
pub(super) fn print_draft(text: &str) -> Result<(), Failure> {
    Profile::parse("the draft", text, &Overrides::default())?;
    console::write_out(text);
    Ok(())
}

/// Shows how far a search of the tables has come, until it is dropped.
pub(super) fn search_progress(may_draw: bool) -> impl FnMut(Table, u32) {
    let (mut progress, mut current) = (Progress::new(4 * u64::from(ADDRESS_SPACE), may_draw), None);
    move |table, address| {
        if current.replace(table) != Some(table) && !progress.has_bar() {
            console::note(format!("Searching {table}."));
        }
        let before = Table::PRIMARY.iter().take_while(|&&other| other != table).count() as u64;
        progress.update(before * u64::from(ADDRESS_SPACE) + u64::from(address), || format!("at {table} {address}"));
    }
}

pub(crate) fn discover(args: &DiscoverArgs) -> Result<(), Failure> {
    let mut wiring = Wiring::new(&args.target, &ReferenceArgs::default())?;
    let profile = if wiring.target.is_outside() {
        profiles::unknown_device(if args.ascii { Framing::Ascii } else { Framing::Rtu }, &wiring.overrides())?
    } else {
        console::warning("no outside target was given, so this explores the built-in `modbus` slave");
        profiles::load(if args.ascii { "modbus-ascii" } else { "modbus" }, &wiring.overrides())?
    };
    let mut connection = wiring.connect(&profile, &Permissions::default())?;
    console::note(format!("Exploring unit {}, {}, with reads alone.", profile.unit, connection.description));
    let found = discover::discover(&mut connection.session, args.stride, search_progress(!args.target.trace))?;
    let habits = connection.session.habits().list();
    let has_constant = habits.iter().any(|habit| matches!(habit, Habit::UnlistedReadsAs(_)));
    for habit in &habits {
        console::note(format!("Habit: {habit}."));
    }
    if found.readable.is_empty() && !has_constant {
        return Err(Failure::rig("the device answers, but served none of the addresses tried. Try --stride 1"));
    }
    let mut draft = draft_of(&profile, &found);
    if has_constant {
        draft.comments.push(AMID_CONSTANTS.to_owned());
        console::warning(AMID_CONSTANTS);
    }
    print_draft(&if habits.is_empty() { draft.to_string() } else { habits::declare(&draft.to_string(), &habits)? })?;
    console::note(format!(
        "{} in {} requests. {}",
        counted(draft.areas.len(), "area"),
        found.requests,
        draft.comments[1]
    ));
    Ok(())
}

fn draft_of(asked: &Profile, found: &Discovered) -> Draft {
    let mut areas = Vec::new();
    for (table, span) in found.readable.spans() {
        let changing =
            found.changing.spans().filter(|&(other, _)| other == table).filter_map(|(_, part)| part.overlap(span));
        let mut edges: Vec<u32> =
            [span.start].into_iter().chain(changing.flat_map(|part| [part.start, part.end])).collect();
        edges.push(span.end);
        // The edges part the span into steady and changing runs in turn.
        let parts = edges.windows(2).enumerate().filter(|(_, pair)| pair[0] < pair[1]);
        let area = |(index, pair): (usize, &[u32])| DraftArea {
            table,
            span: (pair[0]..pair[1]).into(),
            name: None,
            access: Access::ReadWrite,
            keep_out: table.takes_writes(),
            volatile: index % 2 == 1,
            width: 1,
        };
        areas.extend(parts.map(area));
    }
    let finer = match found.stride {
        1 => "Every address was tried singly.".to_owned(),
        stride => format!(
            "It could have missed an area of fewer than {stride} addresses that lies away from the others and from round numbers; --stride 1 tries every address."
        ),
    };
    let unexplored = found.unexplored.iter().map(Function::to_string).collect::<Vec<_>>().join(" and ");
    let comments = [
        Some("Drafted from the device with reads alone. It says what the device does, not what it should do, so check it against the manual.".to_owned()),
        Some(format!("{finer} Values that can only be read whole, write-only areas and values that change slowly are not found.")),
        Some("Reads cannot show which write functions are served: add them (5, 6, 15, 16) to `functions`, and mark read-only areas with `access`.".to_owned()),
        (!unexplored.is_empty()).then(|| format!("It also seems to serve {unexplored}. List these with their [[file]] or [[fifo]] entries.")),
    ];
    Draft {
        name: format!("Device at unit {}", asked.unit),
        comments: comments.into_iter().flatten().collect(),
        unit: asked.unit,
        framing: asked.framing,
        line: asked.line,
        timeout_ms: asked.timeout.as_millis(),
        functions: found.functions.clone(),
        sub_functions: found.sub_functions.clone(),
        mirrored: Default::default(),
        read_bits: found.read_bits,
        read_registers: found.read_registers,
        areas,
    }
}
