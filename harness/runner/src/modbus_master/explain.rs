//! A master's run in words: its causes, its frames, its lines in a baseline, and checking its record.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_profile::master::{MasterFile, MasterProfile, Report};
use mbspec_record::explain::{Diagnosis, Explain, Marked, Packet, Recheck, Row, RunExtent, Section, Snapshot};
use mbspec_record::text::{excerpt, printable};
use mbspec_record::{Depth, Finding, Frame, RecordError, Sender, Summary, Verdict};
use mbspec_suites::master::{Answer, Attachment, Case, SUITES, generate, untestable};
use mbspec_wire::{Direction, Framing, Function, hex, summarise};

use super::ModbusMaster;
use super::causes::causes;
use super::judge::{Judge, is_right};
use super::record::{CaseRecord, Exchange, Header, Supplement};
use super::requests::addressed;
use super::words;

const LISTED_POLLS: usize = 24;
const SERVER_PORT: u16 = 502;
const CLIENT_PORT: u16 = 49_152;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Subject {
    pub profile: MasterProfile,
    pub attachment: Attachment,
}

impl Subject {
    pub fn new(profile: MasterProfile, attachment: Attachment) -> Self {
        Self { profile, attachment }
    }

    fn cases(&self, depth: Depth) -> Vec<Case> {
        generate(&self.profile, depth, self.attachment)
    }
}

/// What a master with no driver asks for.
#[derive(Debug, Default)]
pub struct Polls(BTreeSet<String>);

impl Polls {
    pub fn list(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }
}

fn text_row(label: &'static str, text: String) -> Row {
    let mut row = Row::new(label, text.clone(), String::new());
    row.remark = Some(Marked::plain(text));
    row
}

fn frame_row(label: &'static str, framing: Framing, frame: &[u8], meaning: String) -> Row {
    let bytes = match framing {
        _ if frame.is_empty() => "nothing".to_owned(),
        Framing::Ascii if frame.len() <= 120 => frame.escape_ascii().to_string(),
        _ => excerpt(&hex::spaced(frame), None),
    };
    let mut row = Row::new(label, bytes.clone(), meaning.clone());
    row.remark = Some(Marked::plain(format!("{bytes} ({meaning})")));
    row
}

impl Explain for ModbusMaster {
    const NAME: &str = "Modbus";
    const DEVICE: &str = "master";
    const CERTIFIER: &str = "Modbus Organization";

    type Profile = Subject;
    type Notes = Polls;

    fn profile(file: &MasterFile, supplement: &Supplement) -> Result<Subject, String> {
        let profile = MasterProfile::from_file("the record", file).map_err(|error| error.to_string())?;
        Ok(Subject::new(profile, supplement.attachment))
    }

    fn note(subject: &Subject, polls: &mut Polls, case: &CaseRecord, _: Option<&()>) -> Option<&'static str> {
        let own = case.exchanges.iter().filter(|exchange| exchange.job.is_none());
        for request in own.filter_map(|exchange| subject.profile.framing.decode(&exchange.first.received).ok()) {
            let addresses =
                addressed(&request.pdu).map_or_else(String::new, |(table, span)| format!(" {table} {span}"));
            if polls.0.len() < LISTED_POLLS {
                polls.0.insert(format!("unit {} {}{addresses}", request.unit, Function(request.pdu[0])));
            }
        }
        None
    }

    fn section(subject: &Subject, polls: &Polls, _: &Header, _: Option<&Summary<Self>>) -> Section {
        let (profile, mut section) = (&subject.profile, Section::default());
        let settings = format!("a timeout of {} ms, and {} retries", profile.timeout.as_millis(), profile.retries);
        section.facts = vec![
            ("Framing", format!("{}, with mbspec as unit {}", profile.framing, profile.unit)),
            ("Master", settings),
        ];
        if subject.attachment == Attachment::PollsItself {
            section.facts.push(("Its own polls", polls.list().collect::<Vec<_>>().join("; ")));
            section
                .untested
                .push(("What it makes of a reply".into(), "it polls by itself, so only the wire was judged".into()));
        }
        let jobless = profile.functions.iter().filter(|function| !Function::BASIC.contains(function));
        section.untested.extend(jobless.map(|function| {
            (format!("{function}'s limits and bad replies"), "only FC 01 to 06, 15 and 16 have those cases".into())
        }));
        section.untested.extend(untestable(profile).into_iter().map(|(what, why)| (what.to_owned(), why.to_owned())));
        section
    }

    fn causes(subject: &Subject, cases: &mut dyn Iterator<Item = (CaseRecord, Option<()>)>) -> Vec<Diagnosis> {
        causes(&subject.profile, cases.map(|(case, _)| case))
    }

    fn frames(subject: &Subject, case: &CaseRecord, finding: &Finding) -> Vec<Row> {
        let (framing, mut rows) = (subject.profile.framing, Vec::new());
        let Some(exchange) = case.exchange_of(finding) else { return rows };
        if let Some(earlier) =
            case.exchanges.first().filter(|first| finding.exchange > 0 && first.expect.answer != Answer::Good)
        {
            rows.push(frame_row(
                "Earlier",
                framing,
                &earlier.first.sent,
                format!("the answer to an earlier request: {}", earlier.expect.answer.description()),
            ));
        }
        rows.extend(exchange.job.as_ref().map(|job| text_row("Job", words::job(job))));
        let last = exchange.attempts().next_back().unwrap_or(&exchange.first);
        if !last.received.is_empty() {
            rows.push(frame_row(
                "Request",
                framing,
                &last.received,
                summarise(framing, Direction::Request, &last.received),
            ));
            rows.push(frame_row("Reply", framing, &last.sent, exchange.expect.answer.description().to_owned()));
        }
        rows.extend(
            exchange.reported.as_ref().map(|reported| text_row("Reported", printable(&words::result(reported)))),
        );
        rows
    }

    fn packet(subject: &Subject, frame: Frame<'_>) -> Packet {
        let framing = subject.profile.framing;
        let as_rtu =
            framing.decode(frame.bytes).ok().filter(|_| matches!(framing, Framing::Ascii | Framing::RtuExtended));
        let bytes = as_rtu.map_or_else(|| frame.bytes.to_vec(), |adu| Framing::Rtu.encode(0, adu.unit, &adu.pdu));
        let mut packet = Packet::new(if framing.is_serial() { "mbrtu" } else { "mbtcp" }, bytes);
        packet.ports =
            Some(if frame.sender == Sender::Device { (CLIENT_PORT, SERVER_PORT) } else { (SERVER_PORT, CLIENT_PORT) });
        packet
    }
}

impl Snapshot for ModbusMaster {
    const LEGEND: &str = "> job and its answer, < request (unit and PDU) and result";
    const FRAMINGS: &[(&str, Framing)] = &[
        ("rtu", Framing::Rtu),
        ("rtu-extended", Framing::RtuExtended),
        ("ascii", Framing::Ascii),
        ("tcp", Framing::Tcp),
    ];

    /// A master's own polls come in any order, so only their findings are kept.
    fn lines(framing: Framing, exchange: &Exchange) -> Vec<(Sender, String)> {
        let Some(job) = &exchange.job else { return Vec::new() };
        let request = |frame: &[u8]| match framing.decode(frame) {
            Ok(adu) => format!(
                "{} {}",
                hex::spaced(&adu.unit.0.to_be_bytes()[usize::from(framing != Framing::RtuExtended)..]),
                hex::spaced(&adu.pdu)
            ),
            Err(_) => "garbled".to_owned(),
        };
        let answer = match exchange.expect.answer {
            Answer::Exception(code) => format!("exception-{code}"),
            other => other.to_string(),
        };
        let mut lines = vec![(Sender::Tester, format!("job {} answered {answer}", job.function().slug()))];
        lines.extend(exchange.attempts().map(|attempt| (Sender::Device, request(&attempt.received))));
        let report = match exchange.reported.as_ref().map(|reported| &reported.report) {
            None => "nothing".to_owned(),
            _ if is_right(exchange) => "success".to_owned(),
            Some(Report::Exception(code)) => format!("exception-{code}"),
            Some(Report::Error(_)) => "error".to_owned(),
            Some(_) => "other-values".to_owned(),
        };
        let status = exchange.reported.as_ref().and_then(|reported| reported.status.as_ref());
        let status = status.map_or_else(String::new, |status| {
            format!(" status-{}", status.replace(|c: char| !c.is_ascii_alphanumeric(), "").to_lowercase())
        });
        lines.push((Sender::Device, format!("reports {report}{status}")));
        lines
    }

    fn spelling(token: &str) -> Option<String> {
        mbspec_record::text::byte_or_word(token)
    }

    fn meaning(subject: &Subject, sender: Sender, line: &str) -> Option<String> {
        let bytes = hex::parse(line)
            .ok()
            .filter(|_| sender == Sender::Device && subject.profile.framing != Framing::RtuExtended)?;
        let (&unit, pdu) = bytes.split_first()?;
        Some(summarise(Framing::Rtu, Direction::Request, &Framing::Rtu.encode(0, mbspec_wire::Unit(unit.into()), pdu)))
    }

    fn existing(subject: &Subject, ids: &BTreeSet<&str>) -> BTreeSet<String> {
        let all = [Depth::Quick, Depth::Full, Depth::Exhaustive]
            .into_iter()
            .flat_map(|depth| generate(&subject.profile, depth, Attachment::PollsItself));
        all.map(|case| case.id).filter(|id| ids.contains(id.as_str())).collect()
    }
}

impl Recheck for ModbusMaster {
    fn judge(subject: &Subject, header: &Header) -> impl Fn(&mut CaseRecord, Option<&()>) {
        let judge = Judge::new(&subject.profile, header);
        move |case, _| judge.conclude(header, case)
    }

    fn compare_cases(
        subject: &Subject,
        _: &Polls,
        header: &Header,
        extent: RunExtent,
        cases: impl Iterator<Item = Result<CaseRecord, RecordError>>,
        differs: &mut dyn FnMut(String),
    ) -> Result<(), RecordError> {
        let is_taken = |case: &Case| header.options.selection.takes(SUITES, &case.id, &case.rule.id(&subject.profile));
        let all = subject.cases(header.options.depth);
        for coverage in &header.requirements {
            let count = all.iter().filter(|case| case.rule == coverage.rule).count() as u64;
            if coverage.cases != count
                || coverage.rule.requirement(&subject.profile).as_ref() != Some(&coverage.requirement)
            {
                differs(format!("{} is not as the profile gives it", coverage.requirement.id));
            }
        }
        let mut due: BTreeMap<String, Case> =
            all.into_iter().filter(is_taken).map(|case| (case.id.clone(), case)).collect();
        for record in cases {
            let record = record?;
            let Some(case) = due.remove(&record.id) else {
                differs(format!("{} is no case of this profile, or is there twice", record.id));
                continue;
            };
            let is_as_planned = record.exchanges.len() <= case.turns.len()
                && record
                    .exchanges
                    .iter()
                    .zip(&case.turns)
                    .all(|(exchange, turn)| exchange.job == turn.job && exchange.expect == turn.expect);
            if !is_as_planned
                || record.requirement != case.rule.id(&subject.profile)
                || record.exchanges.is_empty() && record.verdict == Verdict::Pass
            {
                differs(format!("{} was not played as the profile gives it", record.id));
            }
        }
        for id in due.keys().filter(|_| extent == RunExtent::Whole) {
            differs(format!("{id} is missing"));
        }
        Ok(())
    }
}
