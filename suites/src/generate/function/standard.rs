//! What FC 17, 20 to 24 and 43/14 have beyond reading and writing cells.

use mbspec_profile::{Operation, Rule};
use mbspec_wire::{ExceptionCode, Function, Span, Table, cells, pdu};

use super::{Cases, scratch};
use crate::Suite::{self, Exception};
use crate::generate::twice;
use crate::script::{Script, read_write_reply};
use crate::values::{Round, pattern};
use crate::{Expect, Op, Outcome, Pattern, Shape, breaches, reads_as_constant};

pub(super) fn generate(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    type Generator = fn(&mut Cases<'_>);
    let generators: [(Function, Generator); 7] = [
        (Function::SERVER_ID, server_id),
        (Function::READ_FILE, read_files),
        (Function::WRITE_FILE, write_files),
        (Function::MASK_WRITE, masks),
        (Function::READ_WRITE, read_write),
        (Function::READ_FIFO, queues),
        (Function::ENCAPSULATED, identification),
    ];
    generators.into_iter().filter(|&(function, _)| profile.serves(function)).for_each(|(_, generate)| generate(cases));
}

fn shaped(cases: &mut Cases<'_>, path: String, rule: Rule, request: &[u8], shape: Shape) {
    cases.add(Suite::Function, path, rule, |script| {
        script.ask(request, script.served(Outcome::Shape(shape)));
        Some(())
    });
}

fn server_id(cases: &mut Cases<'_>) {
    let shape = Shape::ServerId { id: cases.profile.file.server_id.clone() };
    shaped(cases, "fc17/id".into(), Rule::ServerId, &[Function::SERVER_ID.0], shape);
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
            cells::pack(Table::Holding, &pattern(cases.profile, Table::File(file), span, round))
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
                [pdu::file_reference(file, span), cells::pack(Table::Holding, &values)].concat()
            });
            script.echoed(&file_request(Function::WRITE_FILE, encoded));
            groups?.into_iter().for_each(|(file, span)| script.check(Table::File(file), span));
        }
        Some(())
    });
    bad_references(cases, Function::WRITE_FILE, groups.map(|[first, _]| first));
}

fn masks(cases: &mut Cases<'_>) {
    let op = Op { function: Function::MASK_WRITE, table: Table::Holding };
    let Some(span) = scratch(cases, op).map(|window| window.middle(1)) else { return };
    // The standard's example, then every combination of a bit with its two masks.
    for (name, current, and, or) in [("printed", 0x0012u16, 0x00F2, 0x0025), ("truth-table", 0xF00F, 0xCC33, 0xAA55)] {
        cases.add(Suite::Function, format!("fc22/masks-{name}"), Rule::MaskWrite, |script| {
            let (profile, masked) = (script.profile, |value: u16| value & and | or & !and);
            let kept = |value: u16| profile.habits().stored(op.table, span.start, value);
            // A register that clamps or rounds needs a start from which both of its values can be foretold.
            let start = (0..=u16::MAX).map(|step| current.wrapping_add(step));
            let current = start.filter_map(kept).find(|&value| kept(masked(value)).is_some())?;
            script.store(op.table, span, &[current])?;
            script.echoed(&pdu::with_words(op.function, &[span.start as u16, and, or]));
            script.assume_written(op.table, span.start, &[masked(current)]);
            script.read_back(op.table, span);
            Some(())
        });
    }
}

fn read_write(cases: &mut Cases<'_>) {
    let (profile, table) = (cases.profile, Table::Holding);
    let (op, reading) = (Op { function: Function::READ_WRITE, table }, Op::reading(table));
    let (Some(target), Some(source)) = (cases.plainest(op), cases.widest(reading)) else { return };
    let write = target.middle(2);
    let request =
        |read: Span, round| pdu::read_write(read, write, &cells::pack(table, &pattern(profile, table, write, round)));
    let limit = profile.limits.read_registers;
    let around =
        write.widened(target.step).overlap(target.span).unwrap_or(write).head(limit.most / target.step * target.step);
    let gap = profile.map.table(table).iter().find(|area| !area.is_mapped()).map(|area| area.span.head(1));
    let reads = [
        ("read-around-the-write", Some(around)),
        ("read-elsewhere", Some(source.head(3))),
        ("read-largest", Some(source.tail(limit.most))),
        ("read-quantity-0", Some(Span::at(source.span.start, 0))),
        ("read-too-many", Some(Span::at(source.span.start, limit.most + 1))),
        ("read-unmapped", gap),
    ];
    for (name, read) in reads.into_iter().filter_map(|(name, read)| Some((name, read?))) {
        let rules = breaches(profile, reading, read);
        if reads_as_constant(profile, table, &rules) {
            // Whether the habit extends to FC 23 is open, and with it whether the write is made.
            cases.add(Exception, format!("fc23/{name}"), rules[0], |script| {
                let step = script.refusal_step(&request(read, Round::Pattern), &rules)?;
                step.expect.accept.push(Outcome::Served);
                Some(())
            });
            continue;
        }
        if !rules.is_empty() {
            // The read is checked before the write is made.
            cases.refusal(Exception, format!("fc23/{name}"), &Round::BOTH.map(|round| request(read, round)), &rules);
            continue;
        }
        cases.add(Suite::Function, format!("fc23/{name}"), Rule::ReadWrite, |script: &mut Script<'_>| {
            script.check(table, read);
            for round in Round::BOTH {
                script.assume(table, write.start, &pattern(profile, table, write, round));
                let (outcome, recalls) = script.reply_with_data(read_write_reply(read.count()), &[(table, read, 2)]);
                script.ask(&request(read, round), Expect { recalls, ..script.served(outcome) });
                script.check(table, write);
            }
            Some(())
        });
    }
}

fn queues(cases: &mut Cases<'_>) {
    let queues = &cases.profile.file.fifo;
    for queue in queues {
        cases.add(Suite::Function, format!("fc24/queue-{}", queue.at), Rule::Fifo, |script| {
            for no_shorter_than_step in [None, Some(0)] {
                let outcome =
                    queue.values.as_ref().map_or(Outcome::Shape(Shape::Fifo { no_shorter_than_step }), |values| {
                        let count = values.len() as u16;
                        Outcome::Pdu(Pattern::exact(pdu::with_words(
                            Function::READ_FIFO,
                            &[&[2 + 2 * count, count], &values[..]].concat(),
                        )))
                    });
                script.ask(&pdu::with_words(Function::READ_FIFO, &[queue.at]), script.served(outcome));
            }
            Some(())
        });
    }
    // A device may take any register for a queue's count, so the pointer is one that is no register either.
    let unmapped = cases
        .profile
        .map
        .table(Table::Holding)
        .iter()
        .filter(|area| !area.serves(Operation::Read) && !area.is_mapped());
    if let Some(pointer) =
        unmapped.map(|area| area.span.last() as u16).rfind(|&pointer| queues.iter().all(|queue| queue.at != pointer))
    {
        cases.refusal(
            Exception,
            "fc24/no-such-queue",
            &twice(pdu::with_words(Function::READ_FIFO, &[pointer])),
            &[Rule::FifoPointer],
        );
    }
}

fn identification(cases: &mut Cases<'_>) {
    /// Reserved, so no device has it.
    const NO_OBJECT: u8 = 0x54;
    let known = cases.profile.file.identification.clone().unwrap_or_default();
    let texts: Vec<(u8, String)> = known.objects.clone().into_iter().collect();
    let from = |first| Shape::Identification { first, texts: texts.clone() };
    for (code, name) in [(1, "basic"), (2, "regular"), (3, "extended")] {
        shaped(cases, format!("fc43/stream-{name}"), Rule::Identification, &pdu::identification(code, 0), from(0));
    }
    shaped(cases, "fc43/stream-restarts".into(), Rule::Identification, &pdu::identification(1, NO_OBJECT), from(0));
    let or_refused = |mut expect: Expect| {
        // Without individual access, read code 4 is an illegal one.
        expect
            .accept
            .extend(known.individual_access.is_none().then_some(Outcome::Exception(ExceptionCode::ILLEGAL_VALUE)));
        expect
    };
    for id in crate::breach::distinct((0..=2).chain(known.objects.keys().copied())) {
        shaped(cases, format!("fc43/stream-from-{id}"), Rule::Identification, &pdu::identification(3, id), from(id));
        if known.individual_access != Some(false) {
            cases.add(Suite::Function, format!("fc43/object-{id}"), Rule::Identification, |script| {
                script.ask(&pdu::identification(4, id), or_refused(script.served(Outcome::Shape(from(id)))));
                Some(())
            });
        }
    }
    if known.individual_access != Some(false) {
        cases.add(Exception, "fc43/no-such-object", Rule::IdentificationObject, |script| {
            script.ask(
                &pdu::identification(4, NO_OBJECT),
                or_refused(crate::refusal(script.profile, &[Rule::IdentificationObject])?),
            );
            Some(())
        });
    }
    for code in [0, 5, 0x81] {
        cases.refusal(
            Exception,
            format!("fc43/read-code-{code}"),
            &twice(pdu::identification(code, 0)),
            &[Rule::IdentificationCode],
        );
    }
}
