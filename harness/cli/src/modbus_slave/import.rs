//! `mbspec profile import`.

use mbspec_profile::import::{self, Choices, Imported, Options, Role};
use mbspec_record::text::{self, counted, printable};
use mbspec_wire::{Table, Unit};

use crate::args::ImportArgs;
use crate::exit::Failure;
use crate::shell::shell_word;
use crate::{console, inputs};

pub(crate) fn import(args: &ImportArgs) -> Result<(), Failure> {
    let bytes = text::read_bytes(&args.file, import::LIMIT_MEBIBYTES)
        .map_err(|error| inputs::unreadable(&args.file, &error))?;
    let stem = args.file.file_stem().unwrap_or_default().to_string_lossy();
    let (Imported { mut draft, notes }, annotations) =
        import::import_with(&stem, &bytes, &choices(args)).map_err(|error| {
            let advice = error.to_try().map_or_else(String::new, |choices| {
                format!("\nCorrect the map, or try this and read its preview:\n  {}", command(args, choices))
            });
            Failure::input(format!("{}: {error}{advice}", args.file.display()))
        })?;
    draft.name = args.name.clone().unwrap_or(draft.name);
    draft.unit = args.line.unit.map_or(draft.unit, Unit);
    draft.line.baud = args.line.baud.unwrap_or(draft.line.baud);
    draft.line.parity = args.line.parity.unwrap_or(draft.line.parity);
    draft.line.stop_bits = args.line.stop_bits.unwrap_or(draft.line.stop_bits);
    for note in notes.iter().map(|note| printable(note)) {
        match note.strip_prefix("warning: ") {
            Some(warning) => console::warning(warning),
            None => console::note(note),
        }
    }
    super::profile::print_draft(&draft.annotated(&annotations))?;
    console::note(format!(
        "{}. Check the name, the unit, the line settings and the functions in the profile. `mbspec profile check` with a target then compares it with the device.",
        counted(draft.areas.len(), "area")
    ));
    Ok(())
}

fn choices(args: &ImportArgs) -> Choices {
    let given = &args.columns;
    let columns = [
        (Role::Address, &given.address_column),
        (Role::End, &given.end_column),
        (Role::Table, &given.table_column),
        (Role::Type, &given.type_column),
        (Role::Length, &given.length_column),
        (Role::Access, &given.access_column),
        (Role::Name, &given.name_column),
    ];
    let mut choices = Choices::from(Options {
        base: args.base,
        table: args.table.map(Table::from),
        sheet: args.sheet.clone(),
        columns: columns.into_iter().filter_map(|(role, name)| Some((role, name.clone()?))).collect(),
        plain_addresses: args.plain_addresses,
    });
    (choices.hex, choices.table_numbers, choices.lenient) = (args.hex, args.table_numbers, args.lenient);
    choices
}

/// The user's command, with these choices in place of its own.
fn command(args: &ImportArgs, choices: &Choices) -> String {
    let (options, line) = (&choices.options, &args.line);
    let valued = [
        ("base", options.base.map(|base| base.to_string())),
        ("table", options.table.map(|table| table.to_string())),
        ("table-numbers", choices.table_numbers.map(|numbers| numbers.to_string())),
        ("sheet", options.sheet.clone()),
        ("name", args.name.clone()),
        ("unit", line.unit.map(|unit| unit.to_string())),
        ("baud", line.baud.map(|baud| baud.to_string())),
        ("parity", line.parity.map(|parity| parity.to_string())),
        ("stop-bits", line.stop_bits.map(|bits| bits.to_string())),
    ];
    let mut words = vec!["mbspec profile import".to_owned(), shell_word(args.file.display())];
    words.extend(valued.into_iter().filter_map(|(name, value)| Some(format!("--{name} {}", shell_word(value?)))));
    words.extend(options.columns.iter().map(|(role, name)| format!("--{role}-column {}", shell_word(name))));
    let switches =
        [("--plain-addresses", options.plain_addresses), ("--hex", choices.hex), ("--lenient", choices.lenient)];
    words.extend(switches.into_iter().filter(|&(_, is_set)| is_set).map(|(name, _)| name.to_owned()));
    words.join(" ")
}
