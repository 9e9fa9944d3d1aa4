//! `mbspec trace`.

use std::time::Duration;

use mbspec_record::explain::Packet;
use mbspec_record::text::{self, counted};
use mbspec_wire::event_trace::{Flow, Framed, Happening, MOST_ENTRIES, Splitting, Trace, timeline};
use mbspec_wire::p3964::Variant;
use mbspec_wire::uss::{self, Side};
use mbspec_wire::{Direction, Framing, Length, hex, summarise};

use crate::args::{TraceArgs, TraceProtocol};
use crate::console::{self, BOLD};
use crate::exit::{Failure, Outcome, Status};

/// A trace as hex text has under 20 KB.
const LIMIT_MEBIBYTES: u64 = 1;
/// The CM PtP's own master always has so many.
const PKW_WORDS: usize = 4;

fn read(args: &TraceArgs) -> Result<Trace, Failure> {
    let name = args.file.display();
    let bytes = text::read_bytes(&args.file, LIMIT_MEBIBYTES)
        .map_err(|error| Failure::input(format!("cannot read {name}: {error}")))?;
    // A watch table gives bytes as 16#41.
    let typed = text::decode(&bytes).content.replace("16#", " ").replace("0x", " ").replace([',', ';'], " ");
    let bytes = hex::parse(&typed).ok().filter(|parsed| !parsed.is_empty()).unwrap_or(bytes);
    Trace::decode(&bytes).map_err(|error| Failure::input(format!("{name}: {error}")))
}

struct Dissector {
    protocol: Option<TraceProtocol>,
    /// The direction in which requests go.
    requests: Flow,
}

impl Dissector {
    fn new(protocol: Option<TraceProtocol>, frames: &[&Framed]) -> Self {
        // In Modbus the module may be either side. It is the one that its frames fit better.
        let fits = |frame: &Framed, requests: Flow| {
            let length = if frame.flow == requests {
                Framing::Rtu.request_len(&frame.bytes)
            } else {
                Framing::Rtu.reply_len(&frame.bytes)
            };
            length == Length::Exactly(frame.bytes.len())
        };
        let score = |requests: Flow| {
            (
                frames.iter().filter(|frame| fits(frame, requests)).count(),
                frames.first().is_some_and(|first| first.flow == requests),
            )
        };
        let is_slave = match protocol {
            Some(TraceProtocol::UssDrive) => true,
            Some(TraceProtocol::Modbus) => score(Flow::Received) > score(Flow::Sent),
            _ => false,
        };
        Self { protocol, requests: if is_slave { Flow::Received } else { Flow::Sent } }
    }

    fn explain(&self, frame: &Framed) -> String {
        let (bytes, is_request) = (&frame.bytes[..], frame.flow == self.requests);
        match self.protocol {
            _ if frame.is_damaged => "with a damaged character".to_owned(),
            None | Some(TraceProtocol::Freeport) => mbspec_suites::freeport::describe(bytes),
            Some(TraceProtocol::Modbus) => {
                summarise(Framing::Rtu, if is_request { Direction::Request } else { Direction::Reply }, bytes)
            }
            Some(TraceProtocol::Plain3964) => Variant::Plain.describe(bytes),
            Some(TraceProtocol::With3964R) => Variant::WithBcc.describe(bytes),
            Some(TraceProtocol::Uss | TraceProtocol::UssDrive) => {
                uss::describe(if is_request { Side::Master } else { Side::Drive }, bytes, |_| PKW_WORDS)
            }
        }
    }

    fn packet(&self, frame: &Framed) -> Packet {
        let mut packet = Packet::new(
            if self.protocol == Some(TraceProtocol::Modbus) { "mbrtu" } else { "data" },
            frame.bytes.clone(),
        );
        packet.ports = Some(if frame.flow == self.requests { (49_152, 502) } else { (502, 49_152) });
        packet
    }
}

fn word_for(flow: Flow) -> &'static str {
    if flow == Flow::Sent { "sent" } else { "received" }
}

pub(crate) fn trace(args: &TraceArgs) -> Outcome {
    let trace = read(args)?;
    let splitting = match args.protocol {
        None | Some(TraceProtocol::Freeport) => Splitting::ByEvents,
        Some(TraceProtocol::Plain3964 | TraceProtocol::With3964R) => Splitting::ByTurns,
        Some(_) => Splitting::ByTurnsAndPauses,
    };
    let timeline = timeline(&trace.entries, splitting);
    let frames: Vec<(u64, &Framed)> = timeline
        .iter()
        .filter_map(|(at, it)| if let Happening::Frame(frame) = it { Some((*at, frame)) } else { None })
        .collect();
    let dissector = Dissector::new(args.protocol, &frames.iter().map(|&(_, frame)| frame).collect::<Vec<&Framed>>());

    let counts = format!("{}, {}", counted(trace.entries.len(), "event"), counted(frames.len(), "frame"));
    console::styled(&[(
        BOLD,
        &format!("Firmware {}, module {}: {counts}", trace.firmware(), hex::spaced(trace.module_id())),
    )]);
    for (name, bytes) in trace.settings().filter(|(_, bytes)| bytes.iter().any(|&byte| byte != 0)) {
        console::line(format!("Settings, {name}: {}", hex::spaced(bytes)));
    }
    if trace.entries.len() == MOST_ENTRIES {
        console::line("The ring is full, so the first frame may lack its start.");
    }
    for (at, happening) in &timeline {
        let text = match happening {
            Happening::Frame(frame) => {
                format!("{:<8}  {}    {}", word_for(frame.flow), hex::spaced(&frame.bytes), dissector.explain(frame))
            }
            Happening::Event(entry) => entry.to_string(),
            _ => continue,
        };
        console::line(format!("{:>6}.{:06}  {text}", at / 1_000_000, at % 1_000_000));
    }
    if let Some(path) = &args.capture {
        let packets = frames.iter().map(|&(at, frame)| {
            (
                Duration::from_micros(at),
                dissector.packet(frame),
                format!("{}: {}", word_for(frame.flow), dissector.explain(frame)),
            )
        });
        let file = std::fs::File::create_new(path).and_then(|file| mbspec_reports::write_capture(file, packets));
        file.map_err(|error| Failure::input(format!("cannot write {}: {error}", path.display())))?;
        console::line(format!("Capture: {}", path.display()));
    }
    Ok(Status::NothingFailed)
}
