//! A USS drive, with mbspec as its master.

mod cases;
mod frames;
mod master;
mod parameters;
mod rules;

use mbspec_profile::uss::{Access, DriveFile, Kind, Parameter, VARIABLE};
use mbspec_record::text::counted;
use mbspec_record::{Depth, Sender};
use mbspec_wire::uss::{self, ADDRESS, BROADCAST, Pkw, SPECIAL, Side, request};

use crate::dialogue::{Case, Conditions, Duplex, Item, LinkKind, Outcome, Permit, Profile, Room, Rule, Stop, Talk};
use frames::{Damage, Frames};
use master::Master;
use parameters::Parameters;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct UssDrive;

/// What a case does.
#[derive(Debug, Clone)]
pub struct Script(Topic);

#[derive(Debug, Clone)]
enum Topic {
    Frames(Frames),
    Parameters(Parameters),
}

fn listed(profile: &Profile<UssDrive>, number: u16) -> Option<&Parameter> {
    profile.file.parameter.iter().find(|parameter| parameter.number == number)
}

/// Three words of PKW have no room for a double word.
fn fits(profile: &Profile<UssDrive>, parameter: &Parameter) -> bool {
    parameter.kind == Kind::Word || profile.file.uss.pkw_words != 3
}

fn may_be_written(profile: &Profile<UssDrive>, parameter: &Parameter) -> bool {
    fits(profile, parameter) && !parameter.keep_out && !parameter.volatile
}

impl Room for UssDrive {
    const NAME: &str = "USS";
    const DEVICE: &str = "drive";
    const PREFIX: &str = "uss-drive";
    const SUITES: &[&str] = &["frames", "address", "damage", "timing", "parameters", "refusals", "open"];
    const DUPLEX: Duplex = Duplex::Half;
    const RULES: &[&Rule] = rules::ALL;
    const SURVIVES: &Rule = rules::SURVIVES;
    const UNTESTED: &[(&str, &str)] = rules::UNTESTED;
    const ADVICE: &str =
        "Check the wiring, the line settings and `unit`, and that `pkw_words` and `pzd_words` are the drive's";

    type File = DriveFile;
    type Script = Script;

    fn cases(profile: &Profile<Self>, depth: Depth) -> Vec<Case<Script>> {
        cases::generate(profile, depth)
    }

    fn play(profile: &Profile<Self>, case: &Case<Script>, talk: &mut Talk<'_>) -> Outcome {
        let mut master = Master::new(profile, talk);
        match &case.script.0 {
            Topic::Frames(script) => script.play(&mut master),
            Topic::Parameters(script) => script.play(&mut master),
        }
    }

    fn recover(profile: &Profile<Self>, talk: &mut Talk<'_>) -> Outcome {
        Master::new(profile, talk).recover()
    }

    fn greet(profile: &Profile<Self>, talk: &mut Talk<'_>) -> Outcome {
        Master::new(profile, talk).greet()
    }

    /// It reads each byte as a drive would that did not check the telegram.
    fn guard(profile: &Profile<Self>, bytes: &[u8]) -> Result<Vec<Permit>, &'static str> {
        let (channel, mut needed) = (profile.file.uss, Vec::new());
        let Some((&adr, data)) = bytes.get(2..).and_then(<[u8]>::split_first) else { return Ok(needed) };
        let words: Vec<u16> = data.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
        let pkw_words = channel.pkw_of(words.len());
        let mut process_data = data.iter().skip(2 * pkw_words).take(2 * usize::from(channel.pzd_words));
        needed.extend(process_data.any(|&byte| byte != 0).then_some(Permit::Motion));
        let is_foreign = adr & BROADCAST == 0 && u16::from(adr & ADDRESS) != profile.file.unit;
        needed.extend((is_foreign || adr & BROADCAST != 0).then_some(Permit::Broadcast));
        needed.extend((adr & SPECIAL != 0).then_some(Permit::Intrusive));
        let pkw = Pkw::from_words(&words[..pkw_words.min(words.len())]);
        if matches!(
            pkw.id,
            request::NONE | request::READ | request::DESCRIPTION | request::READ_ELEMENT | request::ARRAY_SIZE
        ) {
            return Ok(needed);
        }
        if is_foreign
            || pkw.number().and_then(|number| listed(profile, number)).is_none_or(|parameter| parameter.keep_out)
        {
            return Err("it would write to another drive, or to a parameter that is keep_out or not listed");
        }
        needed.push(Permit::Writes);
        needed.extend((!matches!(pkw.id, 2 | 3 | 7 | 8)).then_some(Permit::Intrusive));
        Ok(needed)
    }

    fn beyond_link(_: &Profile<Self>, script: &Script, conditions: Conditions) -> Option<&'static str> {
        match (&script.0, conditions.link) {
            (_, LinkKind::Simulated) => None,
            (Topic::Frames(Frames::Damaged(Damage::Parity)), _) => {
                Some("one character with a parity error can only be made on the simulated bus")
            }
            (Topic::Frames(Frames::ShortGaps), _) => Some("this link cannot keep a gap under 2 characters"),
            _ => None,
        }
    }

    fn strangers(script: &Script) -> Vec<u8> {
        if let Topic::Frames(Frames::Unanswered(adr)) = script.0
            && adr & BROADCAST == 0
        {
            vec![adr & ADDRESS]
        } else {
            Vec::new()
        }
    }

    fn describe(profile: &Profile<Self>, sender: Sender, bytes: &[u8]) -> String {
        let side = if sender == Sender::Tester { Side::Master } else { Side::Drive };
        uss::describe(side, bytes, |words| profile.file.uss.pkw_of(words))
    }

    fn facts(profile: &Profile<Self>) -> Vec<(&'static str, String)> {
        let channel = profile.file.uss;
        let pkw = if channel.pkw_words == VARIABLE {
            "a variable PKW".to_owned()
        } else {
            counted(channel.pkw_words, "PKW word")
        };
        let parameters = counted(profile.file.parameter.len(), "listed parameter");
        vec![(
            "Drive",
            format!("address {}, {pkw}, {}, {parameters}", profile.file.unit, counted(channel.pzd_words, "PZD word")),
        )]
    }

    fn items(profile: &Profile<Self>) -> Vec<Item> {
        let writable =
            profile.file.parameter.iter().filter(|it| it.access == Access::ReadWrite && may_be_written(profile, it));
        writable.flat_map(|it| (0..it.elements.unwrap_or(1)).map(|index| Item { number: it.number, index })).collect()
    }

    fn changes(profile: &Profile<Self>, script: &Script) -> Vec<Item> {
        let Topic::Parameters(script) = &script.0 else { return Vec::new() };
        script.written().into_iter().filter(|item| Self::items(profile).contains(item)).collect()
    }

    fn read_item(profile: &Profile<Self>, item: Item, talk: &mut Talk<'_>) -> Result<u32, Stop> {
        Master::new(profile, talk).read(item)
    }

    fn write_item(profile: &Profile<Self>, item: Item, value: u32, talk: &mut Talk<'_>) -> Outcome {
        Master::new(profile, talk).write(item, value)
    }
}
