//! A USS master, with mbspec as its drives.

mod drives;
mod jobs;
mod rules;
mod wire;

use mbspec_profile::uss::{MasterFile, waits};
use mbspec_record::{Depth, Sender};
use mbspec_wire::uss::{self, Side};

use crate::dialogue::{Case, Conditions, Duplex, LinkKind, Outcome, Permit, Profile, Room, Rule, Talk};
use drives::{Drives, PKW_WORDS};
use jobs::Task;
use wire::OnTheWire;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct UssMaster;

/// What a case does.
#[derive(Debug, Clone)]
pub struct Script(Seen);

#[derive(Debug, Clone)]
enum Seen {
    OnTheWire(OnTheWire),
    ByTheDriver(Task),
}

impl Room for UssMaster {
    const NAME: &str = "USS";
    const DEVICE: &str = "master";
    const PREFIX: &str = "uss-master";
    const SUITES: &[&str] = &["polls", "time", "goes-on", "jobs", "status"];
    const DUPLEX: Duplex = Duplex::Half;
    const RULES: &[&Rule] = rules::ALL;
    const SURVIVES: &Rule = rules::SURVIVES;
    const UNTESTED: &[(&str, &str)] = rules::UNTESTED;
    const ADVICE: &str = "It must poll by itself. Start it, and check the wiring and the line settings";

    type File = MasterFile;
    type Script = Script;

    fn cases(profile: &Profile<Self>, depth: Depth) -> Vec<Case<Script>> {
        let on_the_wire =
            wire::cases(profile).into_iter().map(|(id, rule, script)| (id, rule, Seen::OnTheWire(script)));
        let driven = jobs::cases(profile).into_iter().map(|(id, rule, task)| (id, rule, Seen::ByTheDriver(task)));
        let mut cases: Vec<Case<Script>> = Vec::new();
        for (id, rule, seen) in on_the_wire.chain(driven) {
            let moves = matches!(&seen, Seen::ByTheDriver(task) if task.sets_the_control_word());
            let needs = [Permit::Writes].into_iter().chain(moves.then_some(Permit::Motion)).collect();
            if depth > Depth::Quick || cases.iter().all(|case| case.rule != rule) {
                let estimate = profile.file.uss.longest_round(profile.line) / 5;
                cases.push(Case { needs, estimate, ..Case::new(id, rule, Script(seen)) });
            }
        }
        cases
    }

    fn play(profile: &Profile<Self>, case: &Case<Script>, talk: &mut Talk<'_>) -> Outcome {
        let mut drives = Drives::new(profile, talk);
        drives.join()?;
        match &case.script.0 {
            Seen::OnTheWire(script) => script.play(&mut drives)?,
            Seen::ByTheDriver(task) => task.play(&mut drives, case.rule)?,
        }
        drives.round()
    }

    fn recover(profile: &Profile<Self>, talk: &mut Talk<'_>) -> Outcome {
        Drives::new(profile, talk).recover()
    }

    fn beyond_link(profile: &Profile<Self>, script: &Script, conditions: Conditions) -> Option<&'static str> {
        let (begin, _) = waits(profile.line.baud)?;
        match script.0 {
            Seen::OnTheWire(OnTheWire::Quiet) if conditions.link == LinkKind::Lineless => {
                Some("on this link, characters take no time")
            }
            Seen::OnTheWire(OnTheWire::LateReply | OnTheWire::SlowReply)
                if !conditions.can_keep_within(profile.line, begin) =>
            {
                Some("this link cannot keep a pause within so short a timeout")
            }
            _ => None,
        }
    }

    fn needs_a_driver(script: &Script) -> bool {
        matches!(script.0, Seen::ByTheDriver(_))
    }

    fn describe(_: &Profile<Self>, sender: Sender, bytes: &[u8]) -> String {
        uss::describe(if sender == Sender::Tester { Side::Drive } else { Side::Master }, bytes, |_| PKW_WORDS)
    }

    fn facts(profile: &Profile<Self>) -> Vec<(&'static str, String)> {
        let network = &profile.file.uss;
        let drives: Vec<String> = network.drives.iter().map(u8::to_string).collect();
        vec![(
            "Master",
            format!(
                "mbspec as drive {}; {} PZD words; RETRIES_MAX {}",
                drives.join(", "),
                network.pzd_words,
                network.retries_max
            ),
        )]
    }
}
