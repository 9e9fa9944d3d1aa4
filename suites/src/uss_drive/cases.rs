//! The cases of a USS drive.

use std::time::Duration;

use mbspec_profile::uss::{Access, Kind, Parameter};
use mbspec_record::Depth;
use mbspec_wire::uss::{BROADCAST, MIRROR, Pkw, request, response};

use super::frames::{Damage, Frames};
use super::master::{read_request, write_request};
use super::parameters::{Parameters, patterns};
use super::{Script, Topic, UssDrive, fits, listed, may_be_written, rules};
use crate::dialogue::{Case, Item, Permit, Profile, Role, Room, Rule};

/// The values that a write must leave alone are looked for among so many.
const NEIGHBOURS: usize = 6;

struct Cases<'p> {
    profile: &'p Profile<UssDrive>,
    depth: Depth,
    all: Vec<Case<Script>>,
}

pub(super) fn generate(profile: &Profile<UssDrive>, depth: Depth) -> Vec<Case<Script>> {
    let mut cases = Cases { profile, depth, all: Vec::new() };
    cases.telegrams();
    cases.addresses();
    for parameter in &profile.file.parameter {
        cases.reads(parameter);
        if may_be_written(profile, parameter) {
            cases.writes(parameter);
        }
    }
    cases.unanswered_writes();
    cases.risky();
    cases.all
}

fn item(parameter: &Parameter, index: u8) -> Item {
    Item { number: parameter.number, index }
}

fn pkw(id: u8, item: Item, value: u32) -> Pkw {
    Pkw::of(id, item.number, item.index, value).unwrap_or_default()
}

impl Cases<'_> {
    /// Depth quick has the first case of each rule.
    fn add(&mut self, id: String, rule: &'static Rule, topic: Topic, needs: &[Permit]) {
        if self.depth == Depth::Quick && self.all.iter().any(|case| case.rule == rule) {
            return;
        }
        let (polls, silences) = match &topic {
            Topic::Frames(Frames::Polls(count)) => (*count, 0),
            Topic::Frames(Frames::AnyBytes) => (256, 0),
            Topic::Frames(Frames::Delay | Frames::ReplyGaps | Frames::Mirror(_)) => (4, 0),
            Topic::Frames(_) => (2, 1),
            Topic::Parameters(Parameters::Write { values, others, .. }) => (4 * (values.len() + others.len()), 0),
            Topic::Parameters(_) => (6, 0),
        };
        let estimate = (self.profile.line.characters(6) + Duration::from_millis(3)) * polls as u32
            + self.profile.timeout * silences;
        let is_risky = id.starts_with("open/") || id.starts_with("refusals/unknown");
        let role = if is_risky { Role::Risky } else { Role::Ordinary };
        self.all.push(Case { needs: needs.to_vec(), role, estimate, ..Case::new(id, rule, Script(topic)) });
    }

    fn frames(&mut self, id: impl Into<String>, rule: &'static Rule, script: Frames, needs: &[Permit]) {
        self.add(id.into(), rule, Topic::Frames(script), needs);
    }

    fn parameters(&mut self, id: impl Into<String>, rule: &'static Rule, script: Parameters, needs: &[Permit]) {
        self.add(id.into(), rule, Topic::Parameters(script), needs);
    }

    fn telegrams(&mut self) {
        let channel = self.profile.file.uss;
        self.frames("frames/poll", rules::ANSWERS, Frames::Polls(1), &[]);
        self.frames("frames/again", rules::REPLY_FORM, Frames::Polls(3), &[]);
        self.frames(
            "frames/many",
            rules::REPLY_FRAME,
            Frames::Polls(if channel.pkw_words > 0 { 40 } else { 300 }),
            &[],
        );
        self.frames("frames/quiet", rules::UNASKED, Frames::Quiet, &[]);
        if channel.pkw_words > 0 {
            self.frames("frames/any-bytes", rules::ANSWERS, Frames::AnyBytes, &[]);
            self.parameters("parameters/no-request", rules::RESPONSE, Parameters::NoRequest, &[]);
        }
        if channel.mirror {
            let first =
                self.profile.file.parameter.first().map(|parameter| read_request(parameter, item(parameter, 0)));
            self.frames("frames/mirror/read", rules::MIRROR, Frames::Mirror(first.unwrap_or_default()), &[]);
            self.frames("frames/mirror/pattern", rules::MIRROR, Frames::Mirror(Pkw::new(0, 0, 0, 0xA502_5AFF)), &[]);
            self.frames("damage/mirror", rules::DAMAGED, Frames::DamagedMirror, &[]);
        }
        let damages = [
            Damage::BccLowBit,
            Damage::BccHighBit,
            Damage::BccZero,
            Damage::BccWithoutStx,
            Damage::DataBit,
            Damage::NoStx,
        ];
        for damage in damages.into_iter().chain([Damage::LgeTooSmall, Damage::Parity]) {
            self.frames(format!("damage/{damage}"), rules::DAMAGED, Frames::Damaged(damage), &[]);
        }
        for damage in [Damage::NoBcc, Damage::LgeTooLarge] {
            self.frames(format!("damage/{damage}"), rules::RECOVERS, Frames::Damaged(damage), &[]);
        }
        self.frames("timing/reply-delay", rules::REPLY_DELAY, Frames::Delay, &[]);
        self.frames("timing/reply-gaps", rules::REPLY_GAPS, Frames::ReplyGaps, &[]);
        self.frames("timing/long-gap", rules::REQUEST_TIMING, Frames::LongGap, &[]);
        self.frames("timing/short-gaps", rules::REQUEST_TIMING, Frames::ShortGaps, &[]);
        // With no PKW, a drive that began at the stray byte would take ADR for its control word.
        if channel.pkw_words > 0 {
            self.frames("timing/no-quiet", rules::REQUEST_TIMING, Frames::NoQuiet, &[]);
        }
        if channel.pzd_words > 0 && self.depth == Depth::Exhaustive {
            self.frames("frames/control-word", rules::ANSWERS, Frames::ControlWord, &[Permit::Motion]);
        }
    }

    fn addresses(&mut self) {
        let own = self.profile.file.unit as u8;
        let is_telling =
            |other: u8| (other ^ own).is_power_of_two() || [0, 31, own.wrapping_sub(1), own + 1].contains(&other);
        for other in (0..32).filter(|&other| other != own) {
            if is_telling(other) || self.depth == Depth::Exhaustive {
                self.frames(
                    format!("address/other/{other}"),
                    rules::OTHER_ADDRESS,
                    Frames::Unanswered(other),
                    &[Permit::Broadcast],
                );
            }
        }
        self.frames(
            "address/other/mirror",
            rules::OTHER_ADDRESS,
            Frames::Unanswered(MIRROR | own ^ 1),
            &[Permit::Broadcast],
        );
        for (name, bits) in [("own-address", own), ("other-address", if own == 0 { 31 } else { 0 })] {
            self.frames(
                format!("address/broadcast/{name}"),
                rules::BROADCAST,
                Frames::Unanswered(BROADCAST | bits),
                &[Permit::Broadcast],
            );
        }
    }

    fn reads(&mut self, parameter: &Parameter) {
        let (number, first) = (parameter.number, item(parameter, 0));
        if !fits(self.profile, parameter) {
            let script = Parameters::Refused { pkw: read_request(parameter, first), errors: &[102, 5], item: None };
            return self.parameters(format!("refusals/too-narrow/p{number}"), rules::REFUSES, script, &[]);
        }
        self.parameters(format!("parameters/read/p{number}"), rules::RESPONSE, Parameters::Read(first), &[]);
        let (past, errors): (u8, &[u16]) = parameter.elements.map_or((1, &[4, 3, 5]), |elements| (elements, &[3]));
        if parameter.elements.is_some_and(|elements| elements > 1) {
            self.parameters(
                format!("parameters/read/p{number}-last"),
                rules::RESPONSE,
                Parameters::Read(item(parameter, past - 1)),
                &[],
            );
        }
        let script =
            Parameters::Refused { pkw: pkw(request::READ_ELEMENT, item(parameter, past), 0), errors, item: None };
        self.parameters(format!("refusals/index/p{number}"), rules::ERROR_NUMBER, script, &[]);
    }

    fn writes(&mut self, parameter: &Parameter) {
        let (number, first, writes) = (parameter.number, item(parameter, 0), &[Permit::Writes]);
        if parameter.access == Access::ReadOnly {
            return self.parameters(
                format!("refusals/read-only/p{number}"),
                rules::REFUSES,
                Parameters::ReadOnly(first),
                writes,
            );
        }
        let all = UssDrive::items(self.profile);
        let last = parameter
            .elements
            .filter(|&elements| elements > 1)
            .map(|elements| (item(parameter, elements - 1), "-last"));
        for (item, suffix) in [(first, "")].into_iter().chain(last) {
            let place = all.iter().position(|&own| own == item).unwrap_or(0);
            let others = all
                .iter()
                .copied()
                .skip(place.saturating_sub(NEIGHBOURS / 2))
                .filter(|&other| other != item)
                .take(NEIGHBOURS)
                .collect();
            let script = Parameters::Write { item, values: patterns(parameter).to_vec(), others };
            self.parameters(format!("parameters/write/p{number}{suffix}"), rules::STORES, script, writes);
        }
        let (lowest, highest) = parameter.capacity();
        for (name, limit, outwards) in [("min", parameter.least(), -1.0), ("max", parameter.most(), 1.0)] {
            let Some(limit) = limit else { continue };
            let script = Parameters::Write { item: first, values: vec![parameter.bits(limit)], others: Vec::new() };
            self.parameters(format!("parameters/write/p{number}-{name}"), rules::STORES, script, writes);
            let beyond =
                limit + outwards * if parameter.kind == Kind::Real { (limit.abs() / 100.0).max(0.01) } else { 1.0 };
            if (lowest..=highest).contains(&beyond) {
                let script = Parameters::Refused {
                    pkw: write_request(parameter, first, parameter.bits(beyond)),
                    errors: &[2],
                    item: Some(first),
                };
                self.parameters(format!("refusals/beyond-{name}/p{number}"), rules::UNCHANGED, script, writes);
            }
        }
        if self.profile.file.uss.pkw_words != 3 {
            let mut wrong = write_request(parameter, first, patterns(parameter)[0] & 0xFFFF);
            wrong.id = if parameter.kind == Kind::Word { wrong.id + 1 } else { wrong.id - 1 };
            let script = Parameters::Refused { pkw: wrong, errors: &[5], item: Some(first) };
            self.parameters(format!("refusals/wrong-type/p{number}"), rules::REFUSES, script, writes);
        }
    }

    /// The first that has room for two values.
    fn writable(&self) -> Option<(Item, [u32; 2])> {
        let with_patterns = |item: Item| Some((item, patterns(listed(self.profile, item.number)?)));
        UssDrive::items(self.profile).into_iter().filter_map(with_patterns).find(|(_, values)| values[0] != values[1])
    }

    fn unanswered_writes(&mut self) {
        let Some((item, values)) = self.writable() else { return };
        self.parameters("damage/write", rules::DAMAGED, Parameters::DamagedWrite(item, values), &[Permit::Writes]);
        if self.profile.file.uss.broadcast.is_some() {
            self.parameters(
                "address/broadcast/write",
                rules::BROADCAST_EFFECT,
                Parameters::Broadcast(item, values),
                &[Permit::Writes, Permit::Broadcast],
            );
        }
    }

    fn risky(&mut self) {
        let file = &self.profile.file;
        // These numbers are on page 0, and unusual. They are only read.
        let unknown =
            (1..1998).rev().find(|&number| listed(self.profile, number).is_none()).filter(|_| file.uss.pkw_words > 0);
        if let Some(number) = unknown {
            let script = Parameters::Refused { pkw: Pkw::new(request::READ, number, 0, 0), errors: &[0], item: None };
            self.parameters("refusals/unknown-parameter", rules::REFUSES, script, &[]);
        }
        self.frames("open/longer-telegram", rules::SURVIVES, Frames::Longer, &[]);
        self.frames("open/special-format", rules::SURVIVES, Frames::Special, &[Permit::Intrusive]);
        if let Some(parameter) = file.parameter.first() {
            let description = pkw(request::DESCRIPTION, item(parameter, 1), 0);
            self.parameters(
                "open/description",
                rules::RESPONSE,
                Parameters::Optional(description, response::DESCRIPTION, None),
                &[],
            );
        }
        if let Some(array) = file.parameter.iter().find(|parameter| parameter.elements.is_some()) {
            let script = Parameters::Optional(
                pkw(request::ARRAY_SIZE, item(array, 0), 0),
                response::ARRAY_SIZE,
                array.elements.map(u32::from),
            );
            self.parameters("open/array-size", rules::RESPONSE, script, &[]);
        }
        let needs = &[Permit::Writes, Permit::Intrusive];
        if let Some(it) =
            file.parameter.iter().find(|it| it.access == Access::ReadOnly && may_be_written(self.profile, it))
        {
            self.parameters(
                "open/read-only-to-eeprom",
                rules::REFUSES,
                Parameters::ReadOnlyToEeprom(item(it, 0)),
                needs,
            );
        }
        let Some((item, _)) = self.writable() else { return };
        self.parameters("open/write-to-eeprom", rules::STORES, Parameters::Store(item), needs);
        for id in [5, 10, 15] {
            self.parameters(format!("open/request-id-{id}"), rules::SURVIVES, Parameters::UnusedId(item, id), needs);
        }
    }
}
