//! `capture.pcapng`: exported PDUs, which Wireshark decodes as Modbus with no set-up.

use std::borrow::Cow;
use std::io::{self, Write};
use std::time::Duration;

use mbspec_runner::modbus_slave::record::{CaseRecord, Exchange};
use mbspec_wire::{Direction, Framing};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;
use pcap_file::pcapng::blocks::opt_common::CommonOption;

use crate::Overview;

// The tags of link type 252.
const DISSECTOR: u16 = 12;
const PORT_TYPE: u16 = 24;
const SOURCE_PORT: u16 = 25;
const DESTINATION_PORT: u16 = 26;
const END: u16 = 0;
const TCP: u32 = 2;
/// Wireshark tells requests from replies by the port.
const SERVER_PORT: u32 = 502;
const FIRST_CLIENT_PORT: u32 = 49152;

pub(crate) struct Capture<'a, W: Write> {
    overview: &'a Overview,
    writer: PcapNgWriter<W>,
}

impl<'a, W: Write> Capture<'a, W> {
    pub(crate) fn begin(overview: &'a Overview, sink: W) -> io::Result<Self> {
        let mut writer = PcapNgWriter::new(sink).map_err(io::Error::other)?;
        let interface =
            InterfaceDescriptionBlock { linktype: DataLink::WIRESHARK_UPPER_PDU, snaplen: 0, options: Vec::new() };
        writer.write_pcapng_block(interface).map_err(io::Error::other)?;
        let mut capture = Self { overview, writer };
        capture.exchanges(overview.header.upkeep.iter(), "finding the device")?;
        Ok(capture)
    }

    pub(crate) fn case(&mut self, case: &CaseRecord) -> io::Result<()> {
        let mut all: Vec<&Exchange> = case.upkeep.iter().chain(&case.exchanges).collect();
        all.sort_by_key(|exchange| exchange.start_us);
        self.exchanges(
            all.into_iter(),
            &mbspec_profile::text::printable(&case.id.chars().take(200).collect::<String>()),
        )
    }

    pub(crate) fn finish(mut self) -> io::Result<W> {
        self.exchanges(self.overview.summary.iter().flat_map(|summary| &summary.upkeep), "putting values back")?;
        Ok(self.writer.into_inner())
    }

    fn exchanges<'e>(&mut self, exchanges: impl Iterator<Item = &'e Exchange>, comment: &str) -> io::Result<()> {
        for exchange in exchanges {
            let answered_us = exchange.sent_us.saturating_add(exchange.reply_us.unwrap_or(0));
            let frames = [
                (Direction::Request, exchange.start_us, &exchange.sent),
                (Direction::Reply, answered_us, &exchange.received),
                (Direction::Reply, answered_us, &exchange.late),
            ];
            for (direction, at_us, frame) in frames.into_iter().filter(|(.., frame)| !frame.is_empty()) {
                let data = self.packet(direction, exchange.connection, frame);
                let started = Duration::from_micros(self.overview.header.started.as_microsecond().max(0) as u64);
                let options = vec![EnhancedPacketOption::Common(CommonOption::Comment(Cow::Borrowed(comment)))];
                let timestamp = started + Duration::from_micros(at_us.min(1 << 50));
                let block = EnhancedPacketBlock {
                    interface_id: 0,
                    timestamp,
                    original_len: data.len() as u32,
                    data: data.into(),
                    options,
                };
                self.writer.write_pcapng_block(block).map_err(io::Error::other)?;
            }
        }
        Ok(())
    }

    fn packet(&self, direction: Direction, connection: u8, frame: &[u8]) -> Vec<u8> {
        let framing = self.overview.profile.framing;
        let client = FIRST_CLIENT_PORT + u32::from(connection);
        let (source, destination) =
            if direction == Direction::Request { (client, SERVER_PORT) } else { (SERVER_PORT, client) };
        let dissector: &[u8] = if framing.is_serial() { b"mbrtu\0\0\0" } else { b"mbtcp\0\0\0" };
        let tags = [
            (DISSECTOR, dissector),
            (PORT_TYPE, &TCP.to_be_bytes()),
            (SOURCE_PORT, &source.to_be_bytes()),
            (DESTINATION_PORT, &destination.to_be_bytes()),
            (END, &[]),
        ];
        let mut data = Vec::with_capacity(40 + frame.len());
        for (tag, value) in tags {
            data.extend([tag, value.len() as u16].into_iter().flat_map(u16::to_be_bytes));
            data.extend_from_slice(value);
        }
        // Wireshark knows neither ASCII nor two-byte addresses, so a good frame of those goes in as plain RTU.
        match framing.decode(frame).ok().filter(|_| matches!(framing, Framing::Ascii | Framing::RtuExtended)) {
            Some(adu) => data.extend(Framing::Rtu.encode(0, adu.unit, &adu.pdu)),
            None => data.extend_from_slice(frame),
        }
        data
    }
}
