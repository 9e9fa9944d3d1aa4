#![cfg(test)]

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::ops::ControlFlow;
use std::time::Duration;

use mbspec_fixtures::{PROFILES, VARIANTS};
use mbspec_link::{Bus, BusSettings, Link, Network};
use mbspec_profile::{Family, Overrides, PlcView, Profile, Transport};
use mbspec_record::pattern_covers;
use mbspec_runner::modbus_slave::record::{CaseRecord, Exchange};
use mbspec_runner::modbus_slave::{Hooks, Judging, Player, Session, hear};
use mbspec_slave::{Options, Pace, Reference};
use mbspec_suites::{Case, Depth, Setup, Suite, Verdict, cited_requirement, generate};
use mbspec_wire::{Framing, crc16, hex};
use rstest::rstest;
use strum::VariantArray;

fn load(name: &str, overrides: &Overrides) -> Profile {
    Profile::parse(name, PROFILES.iter().chain(VARIANTS).find(|profile| profile.name == name).unwrap().text, overrides)
        .unwrap()
}

fn cases(profile: &Profile, depth: Depth) -> Vec<Case> {
    let mut cases = Vec::new();
    generate(Setup::new(profile, depth), |case| {
        cases.push(case);
        ControlFlow::Continue(())
    });
    cases
}

/// Plays the cases of `profile` against the reference slave of `device`.
fn play(profile: &Profile, device: &Profile) -> Vec<CaseRecord> {
    let reference = Reference::new(device, Options { reply_time: Duration::from_millis(20), ..Options::default() });
    let link: Box<dyn Link> = match profile.framing {
        Framing::Tcp => Box::new(Network::new(reference.acceptor(Pace::Instant))),
        _ => Box::new(Bus::new(
            BusSettings { character: profile.line.characters(1), ..BusSettings::default() },
            vec![reference.station(Pace::Exact)],
        )),
    };
    let observer = (profile.family() == device.family()).then(|| Box::new(move || reference.take_events()) as _);
    let (mut session, judging) =
        (Session::new(link, profile, Hooks { observer, ..Hooks::default() }), Judging::new(profile));
    session.open(&mut Vec::new()).unwrap();
    let mut player = Player { session: &mut session, judging: &judging, patient: false, previous: None };
    cases(profile, Depth::Full).iter().map(|case| player.play(case, Vec::new()).0).collect()
}

fn brief(bytes: &[u8]) -> String {
    if bytes.len() > 12 { format!("{} +{}", hex::spaced(&bytes[..8]), bytes.len() - 8) } else { hex::spaced(bytes) }
}

fn exchange_in_brief(framing: Framing, exchange: &Exchange) -> String {
    let request = framing
        .decode(&exchange.sent)
        .map_or_else(|_| format!("raw {}", brief(&exchange.sent)), |adu| format!("{}: {}", adu.unit, brief(&adu.pdu)));
    let nothing = if exchange.closed { "closed" } else { "silence" };
    let reply =
        hear(framing, &exchange.sent, &exchange.received).frame.map_or(nothing.to_owned(), |adu| brief(&adu.pdu));
    format!(
        "{request} -> {reply}{}",
        exchange.events.iter().flatten().map(|event| format!(" [{event}]")).collect::<String>()
    )
}

/// A line a case: the exchange that it is about, then the number of its exchanges and a checksum of all their bytes.
#[rstest]
fn snapshots(#[values(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12)] index: usize) {
    let name = PROFILES[index].name;
    let mut profile = load(name, &Overrides::default());
    profile.supplement.plc_view = Some(PlcView::Unseen);
    let mut suites: BTreeMap<String, String> = BTreeMap::new();
    for case in play(&profile, &profile) {
        assert_eq!(case.verdict, Verdict::Pass, "{case:#?}");
        let is_own = |exchange: &&Exchange| {
            profile.manual().requirement_in(&case.id, exchange.expect.blame.0) == case.requirement
                && exchange.expect.content.is_none()
        };
        let telling = case
            .exchanges
            .iter()
            .find(|exchange| !exchange.expect.wants_service())
            .or_else(|| case.exchanges.iter().find(is_own))
            .unwrap_or(&case.exchanges[0]);
        let all: Vec<u8> = case
            .exchanges
            .iter()
            .flat_map(|exchange| exchange.sent.iter().chain(&exchange.received))
            .copied()
            .collect();
        // Backwards, since good RTU frames bring a CRC that runs forwards back to zero.
        let sum = u16::from_le_bytes(crc16(&all.iter().rev().copied().collect::<Vec<_>>()));
        let id = case.id.split_once('/').unwrap().1;
        writeln!(
            suites.entry(case.suite().to_owned()).or_default(),
            "{id}  {}  ({} {sum:04x})",
            exchange_in_brief(profile.framing, telling),
            case.exchanges.len()
        )
        .unwrap();
    }
    insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
        suites.iter().for_each(|(suite, text)| insta::assert_snapshot!(format!("{name}.{suite}"), text));
    });
}

#[rstest]
#[case::registers_127_against_125("cp341", "modbus", "boundary/fc03/quantity-127", "exception 03")]
#[case::registers_125_against_127("modbus", "cp341", "boundary/fc03/quantity-126", "it accepted the request")]
#[case::code_12_against_03(
    "ac500",
    "modbus",
    "boundary/fc03/quantity-126",
    "exception 03 (illegal value); expected exception 0C"
)]
#[case::code_03_against_12("modbus", "ac500", "boundary/fc03/quantity-126", "exception 0C")]
#[case::close_against_exception(
    "modbus-pn",
    "modbus-tcp",
    "exception/fc16/byte-count-too-large",
    "expected a closed connection"
)]
#[case::exception_against_close(
    "modbus-tcp",
    "modbus-pn",
    "exception/fc16/byte-count-too-large",
    "it closed the connection"
)]
#[case::sub_function_code("cp341", "modbus", "exception/fc08/sub-function-0005", "exception 01")]
fn one_familys_profile_fails_anothers_slave(
    #[case] profile: &str,
    #[case] device: &str,
    #[case] id: &str,
    #[case] message: &str,
) {
    let same_line = Overrides { unit: Some(1), baud: Some(9600), ..Overrides::default() };
    let records = play(&load(profile, &same_line), &load(device, &same_line));
    let case = records.iter().find(|case| case.id == id).unwrap();
    assert!(case.verdict == Verdict::Fail && case.findings[0].message.contains(message), "{:#?}", case.findings);
}

#[test]
fn each_id_selects_its_case_alone_and_depths_nest() {
    for built_in in PROFILES.iter().chain(VARIANTS) {
        let profile = load(built_in.name, &Overrides::default());
        let (quick, full) = (cases(&profile, Depth::Quick), cases(&profile, Depth::Full));
        let mut ids: Vec<String> = full.iter().map(|case| format!("{}/", case.id)).collect();
        ids.sort();
        for pair in ids.windows(2) {
            assert!(
                pattern_covers(Suite::NAMES, &pair[0], &pair[0], "")
                    && !pattern_covers(Suite::NAMES, &pair[0], &pair[1], ""),
                "{}: {pair:?}",
                built_in.name
            );
        }
        assert!(quick.iter().all(|case| full.contains(case)));
        let requirements = |cases: &[Case]| -> BTreeSet<String> {
            cases.iter().map(|case| profile.manual().requirement_in(&case.id, case.rule)).collect()
        };
        assert_eq!(requirements(&quick), requirements(&full));
    }
}

#[test]
fn other_parameters_give_other_cases() {
    let text =
        mbspec_fixtures::profile("cp341").unwrap().text.replace("holding_base_db = 800", "holding_base_db = 799");
    let moved = cases(&Profile::parse("moved", &text, &Overrides::default()).unwrap(), Depth::Full);
    let across = moved.iter().find(|case| case.id == "db-crossing/fc03/db800-db801").unwrap();
    assert_eq!(across.steps[2].bytes()[..6], [5, 3, 0x03, 0xFF, 0, 2]);
}

#[test]
fn a_standard_profile_serves_any_link() {
    let profile = load("modbus", &Overrides { transport: Some(Transport::Tcp), ..Overrides::default() });
    let records = play(&profile, &profile);
    assert!(
        records.iter().all(|case| case.verdict == Verdict::Pass) && records.iter().any(|case| case.suite() == "tcp")
    );
}

fn requirement_tables() -> String {
    let mut page = "# Requirements\n\nGenerated from the suites and the families: `UPDATE_DOCS=1 cargo test -p mbspec-suites requirement` writes this page, and without the\n\
        variable the same test checks it. A requirement makes cases only where the profile has what it is about.\n"
        .to_owned();
    for family in Family::VARIANTS.iter().filter(|&&family| family != Family::Cp441) {
        let manual = family.manual();
        let mut citations: Vec<_> = manual.citations().collect();
        citations.sort_by_key(|each| {
            (manual.citations().position(|first| first.clause.document == each.clause.document), each.clause.rule)
        });
        writeln!(page, "\n## {family}").unwrap();
        for chapter in citations.chunk_by(|one, next| one.clause.document == next.clause.document) {
            writeln!(
                page,
                "\nSource: {}.\n\n| Id | Requirement | Section | Level, basis | Event |\n|---|---|---|---|---|",
                chapter[0].clause.document
            )
            .unwrap();
            for citation in chapter {
                let (each, events) = (
                    cited_requirement(manual, citation),
                    citation.clause.refusal.iter().flat_map(|refusal| refusal.events()).map(|event| event.to_string()),
                );
                writeln!(
                    page,
                    "| `{}` | {} | {} | {} | {} |",
                    each.id,
                    each.wording,
                    each.section,
                    each.strength(),
                    events.collect::<Vec<_>>().join(" or ")
                )
                .unwrap();
            }
        }
        if !family.provisos().is_empty() {
            writeln!(page, "\n| Id | Is less firm | Requirement | Section | Level, basis |\n|---|---|---|---|---|")
                .unwrap();
        }
        for proviso in family.provisos() {
            let each = cited_requirement(manual, &(&proviso.clause).into());
            let (condition, strength) = (proviso.condition, each.strength());
            writeln!(page, "| `{}` | {condition} | {} | {} | {strength} |", each.id, each.wording, each.section)
                .unwrap();
        }
        writeln!(page, "\n| Not testable on the wire | Section | Why |\n|---|---|---|").unwrap();
        manual
            .untestable
            .iter()
            .for_each(|rule| writeln!(page, "| {} | {} | {} |", rule.rule, rule.section, rule.reason).unwrap());
    }
    page += &master_tables();
    page += &room_table::<mbspec_suites::p3964::P3964>();
    page += &room_table::<mbspec_suites::uss_drive::UssDrive>();
    page += &room_table::<mbspec_suites::uss_master::UssMaster>();
    page + &room_table::<mbspec_suites::freeport::Freeport>()
}

fn room_table<R: mbspec_suites::dialogue::Room>() -> String {
    let mut page = format!("\n## {}\n\n| Id | Requirement | Source | Level, basis |\n|---|---|---|---|\n", R::PREFIX);
    for each in R::RULES.iter().map(|rule| rule.requirement::<R>()) {
        writeln!(page, "| `{}` | {} | {} | {} |", each.id, each.wording, each.source(), each.strength()).unwrap();
    }
    page += "\n| Not tested | Why |\n|---|---|\n";
    page + &R::UNTESTED.iter().map(|(what, why)| format!("| {what} | {why} |\n")).collect::<String>()
}

/// A requirement that binds as it does for the plain master of its framing is not repeated.
fn master_tables() -> String {
    use mbspec_profile::master::MasterProfile;
    use mbspec_suites::master::{Rule, untestable};

    let (mut page, mut shown) = (String::new(), Vec::<(bool, &str, MasterProfile)>::new());
    for built_in in mbspec_fixtures::MASTERS {
        let profile = MasterProfile::parse(built_in.name, built_in.text, &Default::default()).unwrap();
        let (serial, mut rows, mut absent) = (profile.framing.is_serial(), String::new(), Vec::new());
        let base = shown.iter().find(|(is_serial, ..)| *is_serial == serial).cloned();
        for &rule in Rule::all() {
            let cited = |profile| rule.requirement(profile).map(|it| (it.source(), it.strength(), it.wording));
            match (cited(&profile), base.as_ref().and_then(|(_, _, base)| cited(base))) {
                (Some(own), theirs) if theirs.as_ref() != Some(&own) => {
                    writeln!(rows, "| `{}` | {} | {} | {} |", rule.id(&profile), own.2, own.0, own.1).unwrap();
                }
                (None, Some(_)) => absent.push(format!("`{rule}`")),
                _ => {}
            }
        }
        writeln!(page, "\n## {}\n", built_in.name).unwrap();
        if let Some((_, name, _)) = &base {
            let without = if absent.is_empty() { String::new() } else { format!(" without {},", absent.join(", ")) };
            writeln!(page, "As {name},{without} and with these:\n").unwrap();
        }
        write!(page, "| Id | Requirement | Source | Level, basis |\n|---|---|---|---|\n{rows}").unwrap();
        let known = base.map(|(.., base)| untestable(&base)).unwrap_or_default();
        let own: String = untestable(&profile)
            .iter()
            .filter(|row| !known.contains(row))
            .map(|(what, why)| format!("| {what} | {why} |\n"))
            .collect();
        if !own.is_empty() {
            write!(page, "\n| Not tested | Why |\n|---|---|\n{own}").unwrap();
        }
        shown.push((serial, built_in.name, profile));
    }
    page
}

#[test]
fn the_requirement_page_is_the_catalogue() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/requirements.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, requirement_tables()).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap().replace('\r', "") == requirement_tables(),
        "docs/requirements.md is out of date; its first lines say how to write it"
    );
}

#[rstest]
#[case("ac500-tcp", Verdict::Warn)]
#[case("modbus-tcp", Verdict::Fail)]
fn the_servers_own_unit_binds_only_where_the_manual_states_it(#[case] name: &str, #[case] verdict: Verdict) {
    let all = cases(&load(name, &Overrides::default()), Depth::Full);
    let case = all.iter().find(|case| case.id == "tcp/unit/255-in-an-exception").unwrap();
    assert_eq!(case.steps[0].expect.blame.1, verdict);
}

#[rstest]
#[case("exception/fc03/body-missing", true)]
#[case("tcp/protocol-0001/read", true)]
#[case("exception/fc03/body-two-long", false)]
#[case("exception/fc16/body-one-short", false)]
#[case("tcp/protocol-0001/write", false)]
#[case("tcp/length-one-short/read", false)]
fn an_abused_connection_is_kept_only_where_no_write_can_come_of_it(#[case] id: &str, #[case] is_kept: bool) {
    let all = cases(&load("modbus-tcp", &Overrides::default()), Depth::Full);
    let steps = &all.iter().find(|case| case.id == id).unwrap().steps;
    let abuse = steps.iter().position(|step| !step.expect.wants_service()).unwrap();
    assert_eq!(steps[abuse + 1].reconnect, !is_kept);
}
