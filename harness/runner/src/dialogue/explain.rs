//! A run of dialogues in words: its verdicts, its frames, its lines in a baseline, and checking its record.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_profile::dialogue::Checked;
use mbspec_record::explain::{Diagnosis, Explain, Marked, Packet, Recheck, Row, RunExtent, Section, Snapshot};
use mbspec_record::text::{excerpt, printable};
use mbspec_record::{Depth, Finding, Frame, RecordError, Sender, Summary};
use mbspec_suites::dialogue::{
    Case, Conditions, Deviation, Exchange, Profile, Replay, Role, Room, Signal, Talk, converse,
};
use mbspec_wire::hex;

use super::{CaseRecord, Dialogue, Framing, Header, Supplement};

/// A finding is shown with so many exchanges.
const SHOWN: usize = 3;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Subject<R: Room> {
    pub profile: Profile<R>,
    pub conditions: Conditions,
}

impl<R: Room> Subject<R> {
    pub fn new(profile: Profile<R>, conditions: Conditions) -> Self {
        Self { profile, conditions }
    }

    /// A label, the bytes and their meaning, for each thing that happened in the exchange.
    pub fn tell(&self, exchange: &Exchange) -> Vec<(&'static str, String, String)> {
        let frame = |label, sender, bytes: &[u8]| {
            (label, excerpt(&hex::spaced(bytes), None), R::describe(&self.profile, sender, bytes))
        };
        let mut told = Vec::new();
        told.extend(exchange.job.as_ref().map(|job| ("Job", printable(&job.to_string()), String::new())));
        let reported = exchange.reported.as_ref().and_then(|reported| serde_json::to_string(reported).ok());
        told.extend(reported.map(|reported| ("Reported", printable(&reported), String::new())));
        match exchange.signal {
            Signal::Break => told.push(("Sent", "a break".to_owned(), String::new())),
            Signal::BadCharacter => {
                told.push(("Sent", hex::spaced(&exchange.sent), "with a parity or framing error".to_owned()))
            }
            _ => told.extend((!exchange.sent.is_empty()).then(|| frame("Sent", Sender::Tester, &exchange.sent))),
        }
        told.extend((!exchange.received.is_empty()).then(|| frame("Received", Sender::Device, &exchange.received)));
        told
    }

    /// `None` if the script does not go as recorded.
    fn replay(&self, case: &Case<R::Script>, recorded: &[Exchange]) -> Option<Vec<Deviation>> {
        let mut replay = Replay::new(recorded);
        let mut talk = Talk::new(&mut replay, self.conditions, self.profile.line);
        converse::<R>(&self.profile, case, &mut talk).ok()?;
        let (exchanges, deviations) = talk.finish();
        (exchanges == recorded).then_some(deviations)
    }

    fn cases(&self, depth: Depth) -> BTreeMap<String, Case<R::Script>> {
        R::cases(&self.profile, depth).into_iter().map(|case| (case.id.clone(), case)).collect()
    }
}

/// Sets the case's findings and verdict.
pub(super) fn conclude<R: Room>(header: &Header<R>, case: &mut CaseRecord<R>, deviations: &[Deviation]) {
    case.findings.clear();
    for Deviation { rule, message, exchange, .. } in if case.reason.is_none() { deviations } else { &[] } {
        case.add_finding(header, rule.id::<R>(), rule.verdict(), message.clone(), *exchange);
    }
    case.settle_verdict();
}

impl<R: Room> Explain for Dialogue<R> {
    const NAME: &str = R::NAME;
    const DEVICE: &str = R::DEVICE;
    const CERTIFIER: &str = "Siemens";

    type Profile = Subject<R>;
    type Notes = ();

    fn profile(file: &R::File, supplement: &Supplement) -> Result<Subject<R>, String> {
        let profile = Checked::from_file("the record", file).map_err(|error| error.to_string())?;
        Ok(Subject::new(profile, supplement.conditions))
    }

    fn note(_: &Subject<R>, (): &mut (), _: &CaseRecord<R>, _: Option<&()>) -> Option<&'static str> {
        None
    }

    fn section(subject: &Subject<R>, (): &(), _: &Header<R>, summary: Option<&Summary<Self>>) -> Section {
        let mut section = Section::default();
        section.facts = R::facts(&subject.profile);
        let slack = subject.conditions.slack().as_millis();
        let tolerance = format!("a timer may run out from 80 % less {slack} ms to 140 % and {} ms", 2 * slack);
        section.facts.push(("Tolerance", tolerance));
        section.untested = R::UNTESTED.iter().map(|&(what, why)| (what.to_owned(), why.to_owned())).collect();
        section.lost = summary.iter().flat_map(|summary| &summary.restored.lost).map(ToString::to_string).collect();
        section
    }

    fn causes(subject: &Subject<R>, cases: &mut dyn Iterator<Item = (CaseRecord<R>, Option<()>)>) -> Vec<Diagnosis> {
        let basic = R::cases(&subject.profile, Depth::Quick).into_iter().filter(|case| case.role == Role::Basic);
        super::causes::causes(&basic.map(|case| case.id).collect::<Vec<String>>(), cases.map(|(case, _)| case))
    }

    fn frames(subject: &Subject<R>, case: &CaseRecord<R>, finding: &Finding) -> Vec<Row> {
        let shown =
            case.exchanges.get((finding.exchange + 1).saturating_sub(SHOWN)..=finding.exchange).unwrap_or_default();
        let mut told: Vec<_> = shown.iter().flat_map(|exchange| subject.tell(exchange)).collect();
        if shown.last().is_some_and(|last| last.received.is_empty() && last.reported.is_none()) {
            told.push(("Received", "nothing".to_owned(), String::new()));
        }
        let row = |(label, bytes, meaning): (&'static str, String, String)| {
            let remark = Marked::plain(if meaning.is_empty() { bytes.clone() } else { format!("{bytes} ({meaning})") });
            let mut row = Row::new(label, bytes, meaning);
            row.remark = Some(remark);
            row
        };
        told.into_iter().map(row).collect()
    }

    /// Wireshark has a dissector for none of these protocols.
    fn packet(_: &Subject<R>, frame: Frame<'_>) -> Packet {
        let mut packet = Packet::new("data", frame.bytes.to_vec());
        packet.ports = Some(if frame.sender == Sender::Tester { (1, 2) } else { (2, 1) });
        packet
    }
}

impl<R: Room> Snapshot for Dialogue<R> {
    const LEGEND: &str = "> sent, < received";
    const FRAMINGS: &[(&str, Framing)] = &[("serial", Framing::Serial)];

    fn lines(_: Framing, exchange: &Exchange) -> Vec<(Sender, String)> {
        let (sent, received) = match &exchange.snapshot {
            Some(snapshot) => snapshot.clone(),
            None if exchange.loose => return Vec::new(),
            None => (hex::spaced(&exchange.sent), hex::spaced(&exchange.received)),
        };
        [(Sender::Tester, sent), (Sender::Device, received)].into_iter().filter(|(_, line)| !line.is_empty()).collect()
    }

    fn spelling(token: &str) -> Option<String> {
        mbspec_record::text::byte_or_word(token)
    }

    fn meaning(subject: &Subject<R>, sender: Sender, line: &str) -> Option<String> {
        Some(R::describe(&subject.profile, sender, &hex::parse(line).ok()?))
    }

    fn existing(subject: &Subject<R>, ids: &BTreeSet<&str>) -> BTreeSet<String> {
        subject.cases(Depth::Exhaustive).into_keys().filter(|id| ids.contains(id.as_str())).collect()
    }
}

impl<R: Room> Recheck for Dialogue<R> {
    fn judge(subject: &Subject<R>, header: &Header<R>) -> impl Fn(&mut CaseRecord<R>, Option<&()>) {
        let cases = subject.cases(header.options.depth);
        move |record, _| {
            let deviations = cases.get(&record.id).and_then(|case| subject.replay(case, &record.exchanges));
            conclude(header, record, &deviations.unwrap_or_default());
        }
    }

    fn compare_cases(
        subject: &Subject<R>,
        (): &(),
        header: &Header<R>,
        extent: RunExtent,
        cases: impl Iterator<Item = Result<CaseRecord<R>, RecordError>>,
        differs: &mut dyn FnMut(String),
    ) -> Result<(), RecordError> {
        let mut due = subject.cases(header.options.depth);
        for rule in R::RULES {
            let count = due.values().filter(|case| case.rule == *rule).count() as u64;
            if !header
                .requirements
                .iter()
                .any(|coverage| coverage.cases == count && coverage.requirement == rule.requirement::<R>())
            {
                differs(format!("{} is not as the profile gives it", rule.id::<R>()));
            }
        }
        due.retain(|id, case| header.options.selection.takes(R::SUITES, id, &case.rule.id::<R>()));
        for record in cases {
            let record = record?;
            match due.remove(&record.id) {
                None => differs(format!("{} is no case of this profile, or is there twice", record.id)),
                Some(case)
                    if record.requirement != case.rule.id::<R>()
                        || record.reason.is_none() && subject.replay(&case, &record.exchanges).is_none() =>
                {
                    differs(format!("{} was not played as the profile gives it", record.id));
                }
                Some(_) => {}
            }
        }
        for id in if extent == RunExtent::Whole { due } else { BTreeMap::new() }.keys() {
            differs(format!("{id} is missing"));
        }
        Ok(())
    }
}
