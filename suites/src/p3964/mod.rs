//! Procedure 3964 and 3964R: the device as receiver and, with an echoing program, as sender.

mod cases;
mod partner;
mod receiving;
mod rules;
mod sending;

use mbspec_profile::p3964::PartnerFile;
use mbspec_record::{Depth, Sender};

use crate::dialogue::{Case, Conditions, Duplex, LinkKind, Outcome, Profile, Room, Rule, Talk};
use partner::Partner;
use receiving::Receiving;
use sending::{Answer, Sending};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct P3964;

/// What a case does.
#[derive(Debug, Clone)]
pub struct Script(Side);

#[derive(Debug, Clone)]
enum Side {
    Receiving(Receiving),
    Sending(Sending),
}

impl Room for P3964 {
    const NAME: &str = "3964(R)";
    const DEVICE: &str = "partner";
    const PREFIX: &str = "3964r";
    const SUITES: &[&str] = &["blocks", "receive", "idle", "send", "conflict"];
    const DUPLEX: Duplex = Duplex::Full;
    const RULES: &[&Rule] = rules::ALL;
    const SURVIVES: &Rule = rules::SURVIVES;
    const UNTESTED: &[(&str, &str)] = rules::UNTESTED;
    const ADVICE: &str =
        "It must answer STX with DLE. Check the wiring, which is RS-232 or RS-422, and the line settings";

    type File = PartnerFile;
    type Script = Script;

    fn cases(profile: &Profile<Self>, depth: Depth) -> Vec<Case<Script>> {
        cases::generate(profile, depth)
    }

    fn play(profile: &Profile<Self>, case: &Case<Script>, talk: &mut Talk<'_>) -> Outcome {
        let mut partner = Partner::new(profile, talk);
        match &case.script.0 {
            Side::Receiving(script) => script.play(&mut partner, case.rule)?,
            Side::Sending(script) => script.play(&mut partner, case.rule)?,
        }
        let last = partner.sample(2, 0x70);
        partner.round(&last)
    }

    fn recover(profile: &Profile<Self>, talk: &mut Talk<'_>) -> Outcome {
        Partner::new(profile, talk).recover()
    }

    fn beyond_link(profile: &Profile<Self>, script: &Script, conditions: Conditions) -> Option<&'static str> {
        let procedure = profile.file.procedure;
        let too_fine = |timer| {
            (!conditions.can_keep_within(profile.line, timer))
                .then_some("this link cannot keep a pause within so short a delay")
        };
        match script.0 {
            Side::Receiving(Receiving::BadCharacter(_)) | Side::Sending(Sending::AfterBlock(Answer::Damaged))
                if conditions.link != LinkKind::Simulated =>
            {
                Some("one character with a parity error can only be made on the simulated bus")
            }
            Side::Receiving(Receiving::Break) if !conditions.breaks => Some("this link cannot send a break"),
            Side::Receiving(Receiving::Pauses(_) | Receiving::Burst) => too_fine(procedure.character_delay()),
            Side::Sending(Sending::LateDle(_)) => too_fine(procedure.acknowledgment_delay()),
            _ => None,
        }
    }

    fn describe(profile: &Profile<Self>, _: Sender, bytes: &[u8]) -> String {
        profile.file.variant().describe(bytes)
    }

    fn facts(profile: &Profile<Self>) -> Vec<(&'static str, String)> {
        let it = profile.file.procedure;
        let name = if partner::has_bcc(profile) { "3964R" } else { "3964" };
        vec![
            (
                "Procedure",
                format!(
                    "{name}, {} priority, blocks of up to {} bytes, program {}",
                    it.priority, it.longest_block, it.program
                ),
            ),
            (
                "Delays",
                format!("character {} ms, acknowledgment {} ms", it.character_delay_ms, it.acknowledgment_delay_ms),
            ),
            ("Attempts", format!("{} to connect, {} to transmit", it.connection_attempts, it.transmission_attempts)),
        ]
    }
}
