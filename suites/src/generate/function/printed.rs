//! The requests that the manual prints, byte for byte.

use mbspec_fixtures::examples;
use mbspec_profile::{Operation, Rule};
use mbspec_wire::{SubFunction, hex, packing, pdu, write_aims};

use super::{holds_any_value, write_each};
use crate::generate::{Cases, Definition, Topic};
use crate::script::read_of;
use crate::{Op, Suite, breaches};

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[Definition::of(Rule::PrintedExamples, "The manual's printed requests are answered with its printed replies")],
);

fn generate(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    for example in examples::printed_in(profile.manual().prefix) {
        let (Ok(request), Ok(reply)) = (hex::parse(example.request), hex::parse(example.reply)) else { continue };
        let Some(function) = pdu::function(&request).filter(|&function| profile.serves(function)) else { continue };
        let path = format!("printed/{}-{}", function.slug(), example.label);
        let Some((table, span)) = read_of(&request).or_else(|| write_aims(&request).pop()) else {
            let is_served = profile.sub_functions.contains(&SubFunction::ECHO) && profile.halted.is_none();
            cases.add(Suite::Function, path, Rule::PrintedExamples, |script| {
                if !is_served {
                    return None;
                }
                script.echoed(&request);
                Some(())
            });
            continue;
        };
        let op = Op { function, table };
        if !breaches(profile, op, span).is_empty() {
            continue;
        }
        let holds_it = profile.map.pieces(table, span).all(|(area, _)| holds_any_value(area));
        if op.operation() == Operation::Read {
            cases.add(Suite::Function, &path, Rule::PrintedExamples, |script| script.access(op, span));
            cases.add(Suite::Function, path + "-with-its-data", Rule::PrintedExamples, |script| {
                if !holds_it {
                    return None;
                }
                script.store(table, span, &packing::unpack(table, reply.get(2..)?, span.count()))?;
                script.read(table, span);
                Some(())
            });
        } else if holds_it {
            let values = packing::unpack(table, &request[if function.is_single() { 3 } else { 6 }..], span.count());
            cases.add(Suite::Function, path, Rule::PrintedExamples, |script| {
                let opposite: Vec<u16> = values.iter().map(|value| !value & table.largest_value()).collect();
                write_each(script, op, span, [opposite, values].into_iter())
            });
        }
    }
}
