//! Other units' frames, each followed by a good request.

use mbspec_profile::{Profile, Rule};
use mbspec_wire::{ExceptionCode, Framing, Function, Unit, pdu};

use crate::Suite;
use crate::breach::distinct;
use crate::generate::{Cases, Definition, Topic, UNKNOWN_REQUEST};
use crate::script::{Script, read_of};

pub(super) const TOPIC: Topic =
    Topic::serial(generate, &[Definition::of(Rule::OtherUnit, "A frame for or from another unit")]);

fn generate(cases: &mut Cases<'_>) {
    let Some([read, _]) = &cases.first_read() else { return };
    let samples = &cases.good_samples();
    let units = foreign_units(cases.profile);
    let say = |script: &mut Script<'_>, unit, pdu: &[u8]| {
        script.unit = unit;
        script.ask(pdu, script.ignored(Rule::OtherUnit)?);
        script.unit = script.profile.unit;
        Some(())
    };
    for &unit in &units {
        cases.add(Suite::Framing, format!("other-unit/{unit}"), Rule::OtherUnit, |script| say(script, unit, read));
    }
    let (Some(&unit), Some((table, span))) = (units.first(), read_of(read)) else { return };
    for sample in samples.iter().filter(|sample| !sample.function.writes() && read.first() != Some(&sample.function.0))
    {
        cases.add(Suite::Framing, format!("other-unit/{}", sample.slug), Rule::OtherUnit, |script| {
            say(script, unit, &sample.rounds[0])
        });
    }
    // A device that checks the function before the address would refuse this one aloud.
    cases.add(Suite::Framing, "other-unit/unknown-function", Rule::OtherUnit, |script| {
        say(script, unit, &UNKNOWN_REQUEST)
    });
    let function = Function::reading(table);
    let data = pdu::with_data(vec![function.0], &vec![0x01; table.data_len(span.count())]);
    for (name, reply) in
        [("with-its-reply", data), ("with-its-exception", pdu::exception(function, ExceptionCode::ILLEGAL_ADDRESS))]
    {
        cases.add(Suite::Framing, format!("other-unit/{name}"), Rule::OtherUnit, |script| {
            // Known before, so that whatever the foreign frames leave behind shows in the data.
            if let Some((request, _)) = script.good_request(1)
                && let Some((table, span)) = read_of(&request)
            {
                script.check(table, span);
            }
            say(script, unit, read)?;
            say(script, unit, &reply)
        });
    }
}

/// The units, other than its own, that a device must ignore: near misses, the ends of the range, and a CP 341's default.
pub fn foreign_units(profile: &Profile) -> Vec<Unit> {
    let (own, bits) = (profile.unit.0, if profile.framing == Framing::RtuExtended { 16 } else { 8 });
    let near = [own.wrapping_add(1), own.wrapping_sub(1), own.swap_bytes(), own & 0xFF]
        .into_iter()
        .chain((0..bits).map(|bit| own ^ (1 << bit)));
    let units =
        near.chain([1, 222, 247, 248, 255]).filter(|&unit| unit != 0 && unit != own && u32::from(unit) < 1 << bits);
    distinct(units.map(Unit))
}
