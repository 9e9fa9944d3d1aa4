//! What a profile of any family may say about its addresses: `keep_out`, `volatile`, `put_back` and `known`.

use mbspec_wire::{Span, Table};

use crate::file::{AreaEntry, ProfileFile};
use crate::{AddressMap, Area, Memory, Operation, Problem, Stability};

pub(crate) fn check_span(index: usize, entry: &AreaEntry) -> Result<(), Problem> {
    Problem::unless(entry.from <= entry.to, || {
        let message = format!("the area ends at {}, before its start at {}", entry.to, entry.from);
        Problem::new(format!("area.{index}.to"), message, "`to` is the last address, not a count")
    })
}

pub(crate) fn apply(file: &ProfileFile, map: &mut AddressMap) -> Result<(), Problem> {
    for (index, entry) in file.area.iter().enumerate() {
        check_span(index, entry)?;
        let table = Table::from(entry.table);
        Problem::unless(entry.put_back.is_none_or(|value| value <= table.largest_value()), || {
            Problem::new(format!("area.{index}.put_back"), "a bit is 0 or 1", "write 0 or 1")
        })?;
        let mark = |area: &mut Area| {
            area.keep_out |= entry.keep_out;
            if entry.volatile {
                area.stability = Stability::Volatile;
            }
        };
        map.paint(table, entry.span(), |area| {
            area.name = entry.name.clone().or(area.name.take());
            area.put_back = entry.put_back.or(area.put_back);
        });
        if entry.keep_out || entry.volatile {
            mark_with_mirrors(file, map, (table, entry.span()), mark);
        }
    }
    Ok(())
}

pub(crate) fn keep_out_of_unlisted(map: &mut AddressMap) {
    for table in map.tables().filter(|table| table.takes_writes()).collect::<Vec<_>>() {
        map.paint(table, Span::ALL, |area| area.keep_out |= !area.is_mapped());
    }
}

/// Marks these addresses, and those of any other table that reach the same memory.
pub(crate) fn mark_with_mirrors(
    file: &ProfileFile,
    map: &mut AddressMap,
    (table, span): (Table, Span),
    mark: impl Fn(&mut Area),
) {
    map.paint(table, span, &mark);
    let behind: Vec<_> = map.pieces(table, span).filter_map(|(area, part)| area.bits(part)).collect();
    for (memory, bits) in behind {
        let bits = match memory {
            Memory::Own(_) if file.mirrored.is_empty() => continue,
            // Whole words, as byte order may differ from our reading.
            Memory::Segment(_) => (bits.start / 16 * 16..bits.end.next_multiple_of(16)).into(),
            _ => bits,
        };
        map.paint_memory(&Table::PRIMARY, memory, bits, &mark);
    }
}

/// In a vendor's family the parameters decide what an address does, so an area can only mark.
pub(crate) fn check_marks_only(file: &ProfileFile) -> Result<(), Problem> {
    for (index, entry) in file.area.iter().enumerate() {
        let keys = [
            ("access", entry.access.is_some()),
            ("min", entry.min.is_some()),
            ("max", entry.max.is_some()),
            ("width", entry.width.is_some()),
        ];
        if let Some((key, _)) = keys.into_iter().find(|&(_, present)| present) {
            let help = "remove it: here an area takes only name, keep_out, volatile and put_back";
            return Err(Problem::new(
                format!("area.{index}.{key}"),
                format!("`{key}` has no meaning in family {}", file.family),
                help,
            ));
        }
    }
    Ok(())
}

pub(crate) fn check_known(file: &ProfileFile, map: &AddressMap) -> Result<(), Problem> {
    let mut seen = std::collections::HashMap::new();
    for (index, known) in file.known.iter().enumerate() {
        let (table, span) = (Table::from(known.table), known.span());
        let problem =
            |key: &str, message: String, help: &str| Problem::new(format!("known.{index}.{key}"), message, help);
        Problem::unless(!known.values.is_empty(), || {
            problem("values", "there are no values".into(), "list at least one")
        })?;
        let readable: u32 = map
            .pieces(table, span)
            .filter(|(area, _)| area.serves(Operation::Read))
            .map(|(_, part)| part.count())
            .sum();
        Problem::unless(readable == span.count(), || {
            problem("at", format!("{table} {span} cannot all be read"), "keep known values within a readable area")
        })?;
        for (area, part) in map.pieces(table, span) {
            Problem::unless(area.stability != Stability::Volatile, || {
                problem(
                    "at",
                    format!("{table} {part} is volatile, so its value cannot be known"),
                    "remove one of the two",
                )
            })?;
            for address in part.addresses() {
                let offset = (address - span.start) as usize;
                let (value, key) = (known.values[offset], format!("values.{offset}"));
                Problem::unless(area.values.contains(&value), || {
                    let help = format!("write a value from {} to {}", area.values.start(), area.values.end());
                    problem(&key, format!("{table} {address} cannot hold {value}"), &help)
                })?;
                Problem::unless(seen.insert((table, address), value).is_none(), || {
                    problem(&key, format!("{table} {address} already has a known value"), "keep one of them")
                })?;
            }
        }
    }
    Ok(())
}
