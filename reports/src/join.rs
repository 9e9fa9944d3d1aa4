//! Joining the shards of a run into one record.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use mbspec_record::{RECORD_FILE, Shard};
use mbspec_runner::modbus_slave::record::{Exchange, Header, Reader, Summary, Writer};

use crate::{ReportError, unwritable};

fn check_alike(first: &Reader, other: &Reader, names: (&Path, &Path)) -> Result<(), ReportError> {
    let comparable = |header: &Header| {
        let mut header = header.clone();
        // Identical rigs hold different specimens of the device.
        header.profile.device.serial_number = None;
        header.options.selection.shard = header.options.selection.shard.map(|shard| Shard { index: 1, ..shard });
        header
    };
    let (one, two) = (comparable(&first.header), comparable(&other.header));
    let differences = [
        (one.profile != two.profile || first.supplement != other.supplement, "they have different profiles"),
        (
            one.options.selection.shard.is_none() || two.options.selection.shard.is_none(),
            "only the parts of a run with --shard can be joined",
        ),
        (one.version != two.version, "they were made by different versions of mbspec"),
        (one.options != two.options, "they were run with different options"),
        (
            std::mem::discriminant(&one.rig.target) != std::mem::discriminant(&two.rig.target)
                || one.rig.fault != two.rig.fault
                || one.requirements != two.requirements,
            "they were run on different kinds of rig",
        ),
    ];
    match differences.into_iter().find(|&(differs, _)| differs) {
        Some((_, why)) => {
            Err(ReportError::Input(format!("cannot join {} and {}: {why}", names.0.display(), names.1.display())))
        }
        None => Ok(()),
    }
}

fn all_of<'a>(values: impl Iterator<Item = Option<&'a String>>) -> Option<String> {
    let distinct: BTreeSet<&str> = values.flatten().map(String::as_str).collect();
    (!distinct.is_empty()).then(|| distinct.into_iter().collect::<Vec<_>>().join(", "))
}

/// Writes the joined record into the folder that `make_folder` gives once the parts are found to fit.
pub fn join<E: From<ReportError>>(
    parts: &[PathBuf],
    make_folder: impl FnOnce(&Header) -> Result<PathBuf, E>,
) -> Result<PathBuf, E> {
    let mut readers =
        parts.iter().map(|part| Ok((Reader::open(part)?, part.as_path()))).collect::<Result<Vec<_>, ReportError>>()?;
    readers.sort_by_key(|(reader, _)| reader.header.options.selection.shard);
    let shard = |reader: &Reader| reader.header.options.selection.shard;
    for pair in readers.windows(2) {
        check_alike(&pair[0].0, &pair[1].0, (pair[0].1, pair[1].1))?;
        if let Some(twice) = shard(&pair[0].0).filter(|&first| Some(first) == shard(&pair[1].0)) {
            return Err(ReportError::Input(format!(
                "shard {twice} is given twice: {} and {}",
                pair[0].1.display(),
                pair[1].1.display()
            ))
            .into());
        }
    }
    // Read through once, so that a damaged part is found before anything is written.
    parts
        .iter()
        .try_for_each(|part| Reader::open(part)?.try_for_each(|case| case.map(drop)))
        .map_err(ReportError::from)?;

    let headers = || readers.iter().map(|(reader, _)| &reader.header);
    let mut header = headers().next().cloned().ok_or_else(|| ReportError::Input("there is nothing to join".into()))?;
    let count = header.options.selection.shard.take().map_or(0, |shard| shard.count);
    header.started = headers().map(|part| part.started).min().unwrap_or(header.started);
    header.selected = headers().fold(0, |sum, part| sum.saturating_add(part.selected));
    header.profile.device.serial_number = all_of(headers().map(|part| part.profile.device.serial_number.as_ref()));
    header.rig.station = all_of(headers().map(|part| part.rig.station.as_ref()));
    header.rig.operator = all_of(headers().map(|part| part.rig.operator.as_ref()));
    header.rig.link = all_of(headers().map(|part| Some(&part.rig.link))).unwrap_or_default();
    let is_given = |wanted: &Shard| readers.iter().any(|(reader, _)| shard(reader) == Some(*wanted));
    let missing = (1..=count)
        .map(|index| Shard { index, count })
        .filter(|wanted| !is_given(wanted))
        .map(|shard| format!("shard {shard} is missing"))
        .collect();

    let folder = make_folder(&header)?;
    write(&folder, &header, readers.into_iter().map(|(reader, _)| reader).collect(), missing)?;
    Ok(folder)
}

fn write(folder: &Path, header: &Header, readers: Vec<Reader>, mut stops: Vec<String>) -> Result<(), ReportError> {
    let failed = unwritable(folder.join(RECORD_FILE));
    let mut writer = Writer::create(folder).map_err(&failed)?;
    let supplement = readers.first().map(|reader| reader.supplement.clone()).unwrap_or_default();
    writer.begin(header, &supplement).map_err(&failed)?;
    let mut summary = Summary::default();
    for mut reader in readers {
        let offset = reader.header.started.duration_since(header.started).as_micros() as u64;
        let shift = |exchange: &mut Exchange| {
            [&mut exchange.start_us, &mut exchange.sent_us, &mut exchange.end_us]
                .into_iter()
                .for_each(|time| *time = time.saturating_add(offset))
        };
        while let Some(case) = reader.next() {
            let mut case = case?;
            case.exchanges.iter_mut().chain(&mut case.upkeep).for_each(shift);
            summary.counts.add(case.verdict);
            writer.case(&case, reader.observed.as_ref()).map_err(&failed)?;
        }
        let mut part = reader.summary.unwrap_or_default();
        let why = part.stopped.or_else(|| (!reader.finished).then(|| "its record ends without a summary".to_owned()));
        stops.extend(
            why.zip(reader.header.options.selection.shard)
                .map(|(why, shard)| format!("shard {shard} did not finish: {why}")),
        );
        part.upkeep.iter_mut().for_each(shift);
        summary.duration_us = summary.duration_us.saturating_add(part.duration_us);
        summary.restored.cells = summary.restored.cells.saturating_add(part.restored.cells);
        summary.restored.lost.extend(part.restored.lost);
        summary.upkeep.extend(part.upkeep);
    }
    summary.stopped = (!stops.is_empty()).then(|| stops.join("; "));
    writer.end(&summary, stops.is_empty()).map_err(failed)
}
