//! Joining the shards of a run into one record.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use mbspec_record::{BaselineResult, Exchange, Header, Protocol, RECORD_FILE, Reader, Shard, Summary, Writer};

use crate::{ReportError, unwritable};

fn check_alike<P: Protocol>(first: &Reader<P>, other: &Reader<P>, names: (&Path, &Path)) -> Result<(), ReportError> {
    let comparable = |header: &Header<P>| {
        let mut header = header.clone();
        // Identical rigs hold different specimens of the device.
        P::set_serial_number(&mut header.profile, None);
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

fn all_of(values: impl Iterator<Item = Option<String>>) -> Option<String> {
    let distinct: BTreeSet<String> = values.flatten().collect();
    (!distinct.is_empty()).then(|| distinct.into_iter().collect::<Vec<_>>().join(", "))
}

fn read_through<P: Protocol>(folder: &Path) -> Result<(), ReportError> {
    for case in Reader::<P>::open(folder)? {
        case?;
    }
    Ok(())
}

/// Writes the joined record into the folder that `make_folder` gives once the parts are found to fit.
pub fn join<P: Protocol, E: From<ReportError>>(
    parts: &[PathBuf],
    make_folder: impl FnOnce(&Header<P>) -> Result<PathBuf, E>,
) -> Result<PathBuf, E> {
    let mut readers = parts
        .iter()
        .map(|part| Ok((Reader::<P>::open(part)?, part.as_path())))
        .collect::<Result<Vec<_>, ReportError>>()?;
    readers.sort_by_key(|(reader, _)| reader.header.options.selection.shard);
    let shard = |reader: &Reader<P>| reader.header.options.selection.shard;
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
    for part in parts {
        read_through::<P>(part)?;
    }

    let headers = || readers.iter().map(|(reader, _)| &reader.header);
    let mut header = headers().next().cloned().ok_or_else(|| ReportError::Input("there is nothing to join".into()))?;
    let count = header.options.selection.shard.take().map_or(0, |shard| shard.count);
    header.started = headers().map(|part| part.started).min().unwrap_or(header.started);
    header.selected = headers().fold(0, |sum, part| sum.saturating_add(part.selected));
    P::set_serial_number(&mut header.profile, all_of(headers().map(|part| P::device(&part.profile).serial_number)));
    header.rig.station = all_of(headers().map(|part| part.rig.station.clone()));
    header.rig.operator = all_of(headers().map(|part| part.rig.operator.clone()));
    header.rig.link = all_of(headers().map(|part| Some(part.rig.link.clone()))).unwrap_or_default();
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

fn write<P: Protocol>(
    folder: &Path,
    header: &Header<P>,
    readers: Vec<Reader<P>>,
    mut stops: Vec<String>,
) -> Result<(), ReportError> {
    let failed = unwritable(folder.join(RECORD_FILE));
    let mut writer = Writer::create(folder).map_err(&failed)?;
    let supplement = readers.first().map(|reader| reader.supplement.clone()).unwrap_or_default();
    writer.begin(header, &supplement).map_err(&failed)?;
    let (mut summary, mut baseline) = (Summary::default(), None::<BaselineResult>);
    for mut reader in readers {
        let offset = reader.header.started.duration_since(header.started).as_micros() as u64;
        while let Some(case) = reader.next() {
            let mut case = case?;
            for exchange in case.exchanges.iter_mut().chain(&mut case.upkeep) {
                exchange.delay(offset);
            }
            summary.counts.add(case.verdict);
            writer.case(&case, reader.observed.as_ref()).map_err(&failed)?;
        }
        match (&mut baseline, reader.baseline) {
            (Some(baseline), Some(part)) => baseline.join(part),
            (None, part) => baseline = part,
            (Some(_), None) => {}
        }
        let mut part = reader.summary.unwrap_or_default();
        let why = part.stopped.or_else(|| (!reader.finished).then(|| "its record ends without a summary".to_owned()));
        if let (Some(why), Some(shard)) = (why, reader.header.options.selection.shard) {
            stops.push(format!("shard {shard} did not finish: {why}"));
        }
        for exchange in &mut part.upkeep {
            exchange.delay(offset);
        }
        summary.duration_us = summary.duration_us.saturating_add(part.duration_us);
        summary.restored.cells = summary.restored.cells.saturating_add(part.restored.cells);
        summary.restored.lost.extend(part.restored.lost);
        summary.upkeep.extend(part.upkeep);
    }
    summary.stopped = (!stops.is_empty()).then(|| stops.join("; "));
    if let Some(baseline) = baseline {
        writer.compare_at_end(|| Ok(baseline));
    }
    writer.end(&summary, stops.is_empty()).map_err(failed)
}
