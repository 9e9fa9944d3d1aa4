//! `capture.pcapng`: exported PDUs, which Wireshark decodes with no set-up.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use mbspec_record::explain::{Explain, Packet};
use mbspec_record::text::printable;
use mbspec_record::{CaseRecord, Exchange, Reader};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;
use pcap_file::pcapng::blocks::opt_common::CommonOption;

use crate::overview::Overview;
use crate::{ReportError, unwritable};

// The tags of link type 252.
const DISSECTOR: u16 = 12;
const PORT_TYPE: u16 = 24;
const SOURCE_PORT: u16 = 25;
const DESTINATION_PORT: u16 = 26;
const END: u16 = 0;
const TCP: u32 = 2;

/// Writes the capture, and adds the record up in the same pass. The overview lacks the record's checksum.
pub(crate) fn write<P: Explain>(reader: Reader<P>, into: &Path) -> Result<Overview<P>, ReportError> {
    let failed = unwritable(into);
    let file = BufWriter::with_capacity(1 << 16, File::create(into).map_err(&failed)?);
    let mut capture = Capture::begin(file).map_err(&failed)?;
    let overview = Overview::with_each_case(reader, String::new(), |overview, case| {
        capture.case(overview, case).map_err(&failed)
    })?;
    capture.finish(&overview).map_err(&failed)?;
    Ok(overview)
}

/// For frames that are no run's. Each has its time and a comment.
pub fn write_capture(sink: impl Write, packets: impl Iterator<Item = (Duration, Packet, String)>) -> io::Result<()> {
    let mut capture = Capture::begin(BufWriter::new(sink))?;
    for (at, packet, comment) in packets {
        capture.packet(at, &packet, &comment)?;
    }
    capture.writer.into_inner().flush()
}

struct Capture<W: Write> {
    writer: PcapNgWriter<W>,
    has_search: bool,
}

impl<W: Write> Capture<W> {
    fn begin(sink: W) -> io::Result<Self> {
        let mut writer = PcapNgWriter::new(sink).map_err(io::Error::other)?;
        let interface =
            InterfaceDescriptionBlock { linktype: DataLink::WIRESHARK_UPPER_PDU, snaplen: 0, options: Vec::new() };
        writer.write_pcapng_block(interface).map_err(io::Error::other)?;
        Ok(Self { writer, has_search: false })
    }

    /// `at` is from the epoch.
    fn packet(&mut self, at: Duration, packet: &Packet, comment: &str) -> io::Result<()> {
        let data = exported_pdu(packet);
        let block = EnhancedPacketBlock {
            interface_id: 0,
            timestamp: at,
            original_len: data.len() as u32,
            data: data.into(),
            options: vec![EnhancedPacketOption::Common(CommonOption::Comment(Cow::Borrowed(comment)))],
        };
        self.writer.write_pcapng_block(block).map(|_| ()).map_err(io::Error::other)
    }

    fn search<P: Explain>(&mut self, overview: &Overview<P>) -> io::Result<()> {
        if std::mem::replace(&mut self.has_search, true) {
            return Ok(());
        }
        self.exchanges(overview, overview.header.upkeep.iter(), "finding the device")
    }

    fn case<P: Explain>(&mut self, overview: &Overview<P>, case: &CaseRecord<P>) -> io::Result<()> {
        self.search(overview)?;
        let mut all: Vec<&P::Exchange> = case.upkeep.iter().chain(&case.exchanges).collect();
        all.sort_by_key(|exchange| exchange.start_us());
        self.exchanges(overview, all.into_iter(), &printable(&case.id.chars().take(200).collect::<String>()))
    }

    fn finish<P: Explain>(mut self, overview: &Overview<P>) -> io::Result<()> {
        self.search(overview)?;
        let restoring = overview.summary.iter().flat_map(|summary| &summary.upkeep);
        self.exchanges(overview, restoring, "putting values back")?;
        self.writer.into_inner().flush()
    }

    fn exchanges<'e, P: Explain>(
        &mut self,
        overview: &Overview<P>,
        exchanges: impl Iterator<Item = &'e P::Exchange>,
        comment: &str,
    ) -> io::Result<()> {
        let started = Duration::from_micros(overview.header.started.as_microsecond().max(0) as u64);
        for frame in exchanges.flat_map(Exchange::frames) {
            let at = started + Duration::from_micros(frame.at_us.min(1 << 50));
            self.packet(at, &P::packet(&overview.profile, frame), comment)?;
        }
        Ok(())
    }
}

fn exported_pdu(packet: &Packet) -> Vec<u8> {
    let mut data = Vec::with_capacity(40 + packet.bytes.len());
    let mut add_tag = |tag: u16, value: &[u8]| {
        let padded = value.len().next_multiple_of(4);
        data.extend(tag.to_be_bytes());
        data.extend((padded as u16).to_be_bytes());
        data.extend(value);
        data.resize(data.len() + padded - value.len(), 0);
    };
    add_tag(DISSECTOR, packet.dissector.as_bytes());
    if let Some((source, destination)) = packet.ports {
        add_tag(PORT_TYPE, &TCP.to_be_bytes());
        add_tag(SOURCE_PORT, &u32::from(source).to_be_bytes());
        add_tag(DESTINATION_PORT, &u32::from(destination).to_be_bytes());
    }
    add_tag(END, &[]);
    data.extend(&packet.bytes);
    data
}
