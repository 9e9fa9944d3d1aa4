//! What FC 20 and 21 have beyond reading and writing records.

use mbspec_profile::Rule;
use mbspec_wire::{Function, Span, Table, packing, pdu};

use crate::Suite::{self, Exception};
use crate::generate::{Cases, Definition, Topic, twice};
use crate::values::{Round, pattern};
use crate::{Expect, Op, Pattern};

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[
        Definition::of(Rule::ReadFile, "FC 20 returns each group of records asked for"),
        Definition::of(Rule::WriteFile, "FC 21 stores each group of records and echoes the request"),
        Definition::of(Rule::FileReference, "A bad reference type, file or record"),
    ],
);

fn generate(cases: &mut Cases<'_>) {
    if cases.profile.serves(Function::READ_FILE) {
        read_files(cases);
    }
    if cases.profile.serves(Function::WRITE_FILE) {
        write_files(cases);
    }
}

fn read_files(cases: &mut Cases<'_>) {
    let groups = two_groups(cases, Function::READ_FILE);
    cases.add(Suite::Function, "fc20/two-groups", Rule::ReadFile, |script| {
        let (mut bytes, mut mask, mut reads) = (vec![Function::READ_FILE.0, 0], vec![0xFF; 2], Vec::new());
        for (file, span) in groups? {
            let length = 2 * span.count() as usize;
            script.check(Table::File(file), span);
            bytes.extend([length as u8 + 1, pdu::FILE_REFERENCE]);
            mask.resize(bytes.len(), 0xFF);
            reads.push((Table::File(file), span, bytes.len()));
            bytes.resize(bytes.len() + length, 0);
            mask.resize(bytes.len(), 0);
        }
        bytes[1] = bytes.len() as u8 - 2;
        let (outcome, recalls) = script.reply_with_data(Pattern::masked(&bytes, &mask), &reads);
        script.ask(
            &file_request(Function::READ_FILE, groups?.map(|(file, span)| pdu::file_reference(file, span))),
            Expect { recalls, ..script.served(outcome) },
        );
        Some(())
    });
    bad_references(cases, Function::READ_FILE, groups.map(|[first, _]| first));
}

fn write_files(cases: &mut Cases<'_>) {
    let groups = two_groups(cases, Function::WRITE_FILE);
    cases.add(Suite::Function, "fc21/two-groups", Rule::WriteFile, |script| {
        for round in Round::BOTH {
            let encoded = groups?.map(|(file, span)| {
                let values = pattern(script.profile, Table::File(file), span, round);
                script.assume(Table::File(file), span.start, &values);
                [pdu::file_reference(file, span), packing::pack(Table::Holding, &values)].concat()
            });
            script.echoed(&file_request(Function::WRITE_FILE, encoded));
            for (file, span) in groups? {
                script.check(Table::File(file), span);
            }
        }
        Some(())
    });
    bad_references(cases, Function::WRITE_FILE, groups.map(|[first, _]| first));
}

/// One good group and then one with a bad type, file or record.
fn bad_references(cases: &mut Cases<'_>, function: Function, good: Option<(u16, Span)>) {
    let file = good.map_or(1, |(file, _)| file);
    let absent = (1..=u16::MAX)
        .rev()
        .find(|&number| cases.profile.file.file.iter().all(|file| file.number != number))
        .unwrap_or(0);
    let start = good.map_or(0, |(_, span)| span.start);
    let group = |kind: u8, file: u16, span: Span, round: Round| {
        let data = if function.writes() {
            packing::pack(Table::Holding, &pattern(cases.profile, Table::File(file), span, round))
        } else {
            Vec::new()
        };
        [&[kind], &pdu::file_reference(file, span)[1..], &data].concat()
    };
    let bad = [
        ("type", 5, file, start),
        ("file-0", 6, 0, 0),
        ("absent-file", 6, absent, 0),
        ("record-10000", 6, file, 10_000),
    ];
    let rounds = bad.map(|(name, kind, file, record)| {
        let request = |round| {
            file_request(
                function,
                good.map(|(file, span)| group(6, file, span, round)).into_iter().chain([group(
                    kind,
                    file,
                    Span::at(record, 1),
                    round,
                )]),
            )
        };
        (name, Round::BOTH.map(request))
    });
    for (name, rounds) in rounds {
        cases.refusal(Exception, format!("{}/reference-{name}", function.slug()), &rounds, &[Rule::FileReference]);
    }
    cases.refusal(
        Exception,
        format!("{}/byte-count-zero", function.slug()),
        &twice(vec![function.0, 0]),
        &[Rule::ByteCount],
    );
}

/// Two groups of records, from two files where there are two.
fn two_groups(cases: &Cases<'_>, function: Function) -> Option<[(u16, Span); 2]> {
    let window = |op: &Op| match op.table {
        Table::File(file) if op.function == function => Some((file, cases.plainest(*op)?)),
        _ => None,
    };
    let windows: Vec<_> = cases.ops.iter().filter_map(window).collect();
    let (first, last) = (windows.first()?, windows.last()?);
    Some([(first.0, first.1.head(2)), (last.0, last.1.tail(3))])
}

fn file_request(function: Function, groups: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    pdu::with_data(vec![function.0], &groups.into_iter().flatten().collect::<Vec<_>>())
}
