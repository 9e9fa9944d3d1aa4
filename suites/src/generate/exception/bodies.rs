//! Requests whose data does not fit their function.

use mbspec_profile::{Profile, Rule};
use mbspec_wire::{Function, Table, pdu};

use crate::Op;
use crate::Suite::Exception;
use crate::generate::samples::Sample;
use crate::generate::{Cases, Definition, Topic, twice};

pub(super) const BYTE_COUNTS: Topic = Topic::any(
    faulty_requests,
    &[
        Definition::of(Rule::ByteCount, "A byte count that disagrees with the quantity"),
        Definition::of(Rule::CoilByteCount, "An FC 15 byte count that disagrees with the quantity"),
    ],
);

/// Also one request for each rule that an address or a quantity can break.
fn faulty_requests(cases: &mut Cases<'_>) {
    for op in cases.distinct_ops() {
        for sample in cases.faulty_samples(op).into_iter().chain(cases.miscounted_samples(op)) {
            cases.refusal(Exception, &sample.slug, &sample.rounds, &sample.rules);
        }
    }
}

pub(super) const LENGTHS: Topic = Topic::any(
    lengths,
    &[
        Definition::of(Rule::NoData, "A request that is only a function code"),
        Definition::of(Rule::ShortBody, "A request shorter than its function requires"),
        Definition::of(Rule::LongBody, "A request longer than its function allows"),
    ],
);

fn lengths(cases: &mut Cases<'_>) {
    for (short, long) in cases.samples_to_spoil(Rule::ShortBody).iter().zip(&cases.samples_to_spoil(Rule::LongBody)) {
        body_lengths(cases, short, long);
    }
}

/// `sample` is the request to cut, and `to_lengthen` the same with other data.
fn body_lengths(cases: &mut Cases<'_>, sample: &Sample, to_lengthen: &Sample) {
    let (profile, length) = (cases.profile, sample.rounds[0].len());
    let mut add = |name: &str, rule: Rule, change: &dyn Fn(&[u8]) -> Vec<u8>| {
        let sample = if rule == Rule::LongBody { to_lengthen } else { sample };
        cases.refusal(
            Exception,
            format!("{}/{name}", sample.slug),
            &sample.rounds.each_ref().map(|request| change(request)),
            &[rule],
        );
    };
    // A device that takes any length of echo data may take an odd one too.
    if sample.function == Function::DIAGNOSTICS {
        return add("body-cut", Rule::ShortBody, &|request| request[..2].to_vec());
    }
    if length > 1 {
        add("body-one-short", Rule::ShortBody, &|request| request[..length - 1].to_vec());
    }
    if length > 2 && !sample.function.writes() {
        add("body-missing", Rule::ShortBody, &|request| request[..1].to_vec());
    }
    if length > 7 {
        add("body-two-short", Rule::ShortBody, &|request| request[..length - 2].to_vec());
    }
    for (name, surplus) in [("body-one-long", 1), ("body-two-long", 2)] {
        add(name, Rule::LongBody, &|request| lengthened(profile, request, surplus));
    }
}

pub(in crate::generate) fn lengthened(profile: &Profile, request: &[u8], surplus: usize) -> Vec<u8> {
    // Surplus that equals the CRC would make the first part a good frame.
    let framed = profile.framing.encode(0, profile.unit, request);
    [request, &vec![!framed[framed.len() - 2]; surplus]].concat()
}

pub(super) const COIL_VALUES: Topic =
    Topic::any(coil_values, &[Definition::of(Rule::CoilValue, "An FC 05 value other than 0000 and FF00")]);

fn coil_values(cases: &mut Cases<'_>) {
    let op = Op { function: Function::WRITE_COIL, table: Table::Coils };
    let Some(span) = cases.one_address(op) else {
        return;
    };
    for value in [0x0001, 0x00FF, 0x0100, 0xFF01, 0xFFFF, 0x7F00] {
        cases.add(Exception, format!("fc05/value-{value:04x}"), Rule::CoilValue, |script| {
            // From both states, because the device could take the value for on or for off.
            for state in [0, 1] {
                script.store(op.table, span, &[state])?;
                script
                    .refused(&twice(pdu::with_words(op.function, &[span.start as u16, value])), &[Rule::CoilValue])?;
            }
            Some(())
        });
    }
}
