//! The manuals' printed figures, checked against the reference slaves' memory.
#![cfg(test)]

use std::time::Duration;

use mbspec_fixtures::{PROFILES, VARIANTS, examples};
use mbspec_link::{Action, Bus, BusSettings, Link, Signal};
use mbspec_profile::{Overrides, Profile};
use mbspec_slave::{Bank, Fault, Options, Pace, Reference};
use mbspec_wire::{EventCode, Span, Table, Unit, hex, pdu};
use rstest::rstest;

struct Device {
    profile: Profile,
    reference: Reference,
}

fn bytes(text: &str) -> Vec<u8> {
    hex::parse(text).unwrap()
}

impl Device {
    fn new(name: &str) -> Self {
        Self::changed(name, "", "")
    }

    fn changed(name: &str, from: &str, to: &str) -> Self {
        let text = mbspec_fixtures::profile(name).unwrap().text.replace(from, to);
        let profile = Profile::parse(name, &text, &Overrides::default()).unwrap();
        Self { reference: Reference::new(&profile, Options::default()), profile }
    }

    fn exchange(&self, frame: &[u8]) -> Vec<u8> {
        let (mut station, mut actions) = (self.reference.station(Pace::Instant), Vec::new());
        station.hear(Duration::ZERO, Signal::Bytes(frame), &mut actions);
        station.alarm().inspect(|&time| station.wake(time, &mut actions));
        actions
            .into_iter()
            .flat_map(|action| if let Action::Send { bytes, .. } = action { bytes } else { Vec::new() })
            .collect()
    }

    fn ask(&self, request: &[u8]) -> Vec<u8> {
        let framing = self.profile.framing;
        framing.decode(&self.exchange(&framing.encode(1, self.profile.unit, request))).unwrap().pdu
    }

    /// Clears the bank, and puts `data` at `byte`.
    fn set(&self, bank: Bank, byte: usize, data: &[u8]) {
        self.reference.with_bank(bank, |memory| memory.fill(0)).unwrap();
        self.reference.with_bank(bank, |memory| memory[byte..byte + data.len()].copy_from_slice(data)).unwrap();
    }

    /// Requires the bank to hold `data` at `byte`, and nothing else.
    fn assert_holds(&self, bank: Bank, byte: usize, data: &[u8]) {
        let mut memory = self.reference.with_bank(bank, |memory| memory.to_vec()).unwrap();
        assert_eq!(memory.drain(byte..byte + data.len()).collect::<Vec<_>>(), data);
        assert!(memory.iter().all(|&byte| byte == 0));
    }

    /// Requires the address to show that one place of memory, and the profile's map to name the same.
    fn assert_translates(&self, table: Table, address: u32, (bank, byte, bit): (Bank, usize, Option<u8>), name: &str) {
        let count = if bit.is_none() && table.holds_bits() { 16 } else { 1 };
        self.set(bank, byte, &bit.map_or(vec![0xA5, 0x3C], |bit| vec![1 << bit]));
        assert_eq!(
            self.ask(&pdu::read(table, Span::at(address, count)))[2..],
            bit.map_or(vec![0xA5, 0x3C], |_| vec![1])
        );
        assert_eq!(self.profile.map.vendor_address(table, address).unwrap(), name);
    }
}

#[rstest]
#[case("05 01 0040 0020", "05 01 04 01 17 02 18", Bank::M, 1008, "01 17 02 18")]
#[case("05 02 1030 0018", "05 02 03 12 34 56", Bank::I, 134, "12 34 56")]
#[case("05 03 0050 0002", "05 03 04 8765 4321", Bank::Db(800), 160, "8765 4321")]
#[case("05 04 02C0 0003", "05 04 06 A1A2 A3A4 A5A6", Bank::Db(901), 384, "A1A2 A3A4 A5A6")]
#[case("05 05 0809 FF00", "05 05 0809 FF00", Bank::Q, 257, "02")]
#[case("05 06 0180 2B1A", "05 06 0180 2B1A", Bank::Db(800), 768, "2B1A")]
#[case("05 08 0000 A5C3", "05 08 0000 A5C3", Bank::M, 0, "")]
#[case("05 0F 0480 000C 02 CD 09", "05 0F 0480 000C", Bank::M, 1144, "CD 09")]
#[case("05 10 0032 0003 06 CD09 DE1A EF2B", "05 10 0032 0003", Bank::Db(800), 100, "CD09 DE1A EF2B")]
fn cp341_printed_exchanges(
    #[case] request: &str,
    #[case] reply: &str,
    #[case] bank: Bank,
    #[case] byte: usize,
    #[case] data: &str,
) {
    let (device, with_crc) =
        (Device::new("cp341"), |text| [bytes(text), mbspec_wire::crc16(&bytes(text)).into()].concat());
    device.set(bank, byte, &bytes(if bytes(request)[1] <= 4 { data } else { "" }));
    assert_eq!(device.exchange(&with_crc(request)), with_crc(reply));
    device.assert_holds(bank, byte, &bytes(data));
    assert!(examples::CP341.iter().any(|printed| (printed.request, printed.reply) == (&request[3..], &reply[3..])));
}

#[rstest]
#[case(Table::Coils, 0, Bank::M, 1000, 0)]
#[case(Table::Coils, 33, Bank::M, 1004, 1)]
#[case(Table::Coils, 1024, Bank::M, 1128, 0)]
#[case(Table::Coils, 1542, Bank::M, 1192, 6)]
#[case(Table::Coils, 2112, Bank::Q, 264, 0)]
#[case(Table::Coils, 2532, Bank::Q, 316, 4)]
#[case(Table::Discrete, 0, Bank::M, 2000, 0)]
#[case(Table::Discrete, 113, Bank::M, 2014, 1)]
#[case(Table::Discrete, 2048, Bank::M, 2256, 0)]
#[case(Table::Discrete, 3333, Bank::M, 2416, 5)]
#[case(Table::Discrete, 4096, Bank::I, 128, 0)]
#[case(Table::Discrete, 4260, Bank::I, 148, 4)]
fn cp341_bit_translations(
    #[case] table: Table,
    #[case] address: u32,
    #[case] bank: Bank,
    #[case] byte: usize,
    #[case] bit: u8,
) {
    Device::new("cp341").assert_translates(table, address, (bank, byte, Some(bit)), &format!("{bank:?} {byte}.{bit}"));
}

#[rstest]
#[case(4112, Bank::T, 101)]
#[case(4288, Bank::T, 112)]
#[case(4608, Bank::C, 200)]
#[case(5088, Bank::C, 230)]
fn cp341_timer_translations(#[case] address: u32, #[case] bank: Bank, #[case] number: usize) {
    Device::new("cp341").assert_translates(
        Table::Coils,
        address,
        (bank, 2 * number, None),
        &format!("{bank:?} {number}"),
    );
}

#[rstest]
#[case(Table::Holding, 0x0000, 800, 0)]
#[case(Table::Holding, 0x01F4, 800, 1000)]
#[case(Table::Holding, 0x0200, 801, 0)]
#[case(Table::Holding, 0x02FF, 801, 510)]
#[case(Table::Holding, 0x0300, 801, 512)]
#[case(Table::Holding, 0x03FF, 801, 1022)]
#[case(Table::Holding, 0x0400, 802, 0)]
#[case(Table::Input, 0x0000, 900, 0)]
#[case(Table::Input, 0x0064, 900, 200)]
#[case(Table::Input, 0x00C8, 900, 400)]
#[case(Table::Input, 0x0190, 900, 800)]
#[case(Table::Input, 0x1400, 910, 0)]
#[case(Table::Input, 0x1464, 910, 200)]
#[case(Table::Input, 0x14C8, 910, 400)]
fn cp341_register_translations(#[case] table: Table, #[case] address: u32, #[case] db: u16, #[case] dbw: usize) {
    Device::new("cp341").assert_translates(table, address, (Bank::Db(db), dbw, None), &format!("DB{db}.DBW{dbw}"));
}

/// Appendix A: FC 01's job and acknowledgment and FC 15's, for each amount of user data, in milliseconds.
#[rstest]
#[case(300, 257, [184, 514, 882, 1986, 3824, 7501, 9487], [331, 662, 1028, 2132, 3971, 7648, 9634])]
#[case(9600, 8, [6, 16, 27, 62, 119, 235, 296], [10, 20, 32, 67, 124, 239, 301])]
#[case(76800, 1, [1, 2, 3, 8, 15, 29, 37], [1, 3, 4, 8, 15, 30, 38])]
fn the_simulated_bus_gives_the_times_of_appendix_a(
    #[case] baud: u32,
    #[case] short: u32,
    #[case] read_replies: [u32; 7],
    #[case] write_jobs: [u32; 7],
) {
    let text = mbspec_fixtures::profile("cp341").unwrap().text.replace("max = 1199", "max = 1255");
    let profile = Profile::parse("cp341", &text, &Overrides { baud: Some(baud), ..Overrides::default() }).unwrap();
    let settings = BusSettings { character: profile.line.characters(1), ..BusSettings::default() };
    let mut bus = Bus::new(settings, vec![Reference::new(&profile, Options::default()).station(Pace::Exact)]);
    for (index, size) in [1, 10, 20, 50, 100, 200, 255].into_iter().enumerate() {
        let read = (pdu::read(Table::Coils, Span::at(0, 8 * size)), short, read_replies[index]);
        let write = (
            pdu::write(mbspec_wire::Function::WRITE_COILS, Table::Coils, 0, &vec![1; 8 * size as usize]),
            write_jobs[index],
            short,
        );
        for (request, job, acknowledgment) in [read, write] {
            let frame = profile.framing.encode(0, profile.unit, &request);
            bus.send(&frame[..1]).unwrap();
            let first_sent = bus.now();
            bus.send(&frame[1..]).unwrap();
            let (job_time, mut arrivals) = (bus.now() - first_sent, Vec::new());
            while bus.receive(&mut Vec::new(), bus.now() + Duration::from_secs(1)).unwrap()
                == mbspec_link::Arrival::Bytes
            {
                arrivals.push(bus.now());
            }
            for (measured, printed) in [(job_time, job), (arrivals[arrivals.len() - 1] - arrivals[0], acknowledgment)] {
                let (measured, printed) = (measured.as_secs_f64() * 1000.0, f64::from(printed));
                assert!(
                    (measured - printed).abs() <= (printed / 100.0).max(1.0),
                    "{size} bytes: {measured} ms against {printed}"
                );
            }
        }
    }
}

#[test]
fn systat_keeps_six_events_and_is_cleared_by_reading() {
    let device = Device::new("cp441-2");
    device.ask(&bytes("05 0040 1234"));
    (0..6).for_each(|_| _ = device.ask(&bytes("19 0000 0001")));
    assert_eq!(
        device.reference.diagnostics().unwrap(),
        "SYSTAT: error 1, overflow 1, events [08 34, 08 31, 08 31, 08 31, 08 31, 08 31]"
    );
    assert_eq!(device.reference.diagnostics().unwrap(), "SYSTAT: error 0, overflow 0, events []");
    assert_eq!(device.reference.take_events().len(), 7);
    assert_eq!(Device::new("cp341").reference.diagnostics(), None);
}

#[test]
fn a_request_before_the_reply_logs_08_37() {
    let profile = Device::new("cp341").profile;
    let reference = Reference::new(&profile, Options { reply_time: Duration::from_millis(100), ..Options::default() });
    let (mut station, mut actions) = (reference.station(Pace::Instant), Vec::new());
    for time in [0, 50] {
        station.hear(
            Duration::from_millis(time),
            Signal::Bytes(&profile.framing.encode(0, Unit(5), &bytes("03 0000 0001"))),
            &mut actions,
        );
    }
    assert_eq!((actions.len(), reference.take_events()), (1, vec![EventCode(0x0837)]));
}

#[rstest]
#[case("01 01 2014 0003 37CF", "01 01 01 02 D049", 1026, "20")]
#[case("01 03 2004 0003 4FCA", "01 03 06 0004 0005 0006 40B6", 2 * 8196, "0004 0005 0006")]
#[case("01 03 4002 0004 F009", "01 03 08 0000 0020 0001 3880 57B0", 4 * 8193, "0000 0020 0001 3880")]
#[case("01 05 2017 FF00 37FE", "01 05 2017 FF00 37FE", 1026, "80")]
#[case("01 06 2007 0007 7209", "01 06 2007 0007 7209", 2 * 8199, "0007")]
#[case("01 07 41E2", "01 07 00 2230", 0, "")]
#[case("01 0F 2011 0003 01 05 B437", "01 0F 2011 0003 4E0F", 1026, "0A")]
#[case("01 10 2001 0003 06 0001 0002 0003 C084", "01 10 2001 0003 DA08", 2 * 8193, "0001 0002 0003")]
// The manual prints this reply's CRC as DA 0A.
#[case("01 10 4000 0004 08 0000 0012 0001 0019 60B3", "01 10 4000 0004 D40A", 4 * 8192, "0000 0012 0001 0019")]
fn ac500_printed_telegrams(#[case] request: &str, #[case] reply: &str, #[case] byte: usize, #[case] data: &str) {
    let device = Device::new("ac500");
    device.set(Bank::Segment(0), byte, &bytes(if bytes(request)[1] <= 4 { data } else { "" }));
    assert_eq!(device.exchange(&bytes(request)), bytes(reply));
    device.assert_holds(Bank::Segment(0), byte, &bytes(data));
}

#[rstest]
#[case(0x2002, 1024, 2)]
#[case(0x3016, 1538, 6)]
#[case(0x55AA, 2741, 2)]
#[case(0x101C, 515, 4)]
#[case(0x001B, 3, 3)]
#[case(0xD052, 6666, 2)]
fn ac500_bit_calculations(#[case] address: u32, #[case] byte: usize, #[case] bit: u8) {
    Device::new("ac500").assert_translates(
        Table::Coils,
        address,
        (Bank::Segment(0), byte, Some(bit)),
        &format!("%MX0.{byte}.{bit}"),
    );
}

#[rstest]
#[case::ac500_protected("ac500", "01 4000 0001", "81 03")]
#[case::ac500_across_segments("ac500", "03 7FFE 000A", "83 02")]
#[case::ac500_up_to_the_edge("ac500", "03 7FFE 0002", "03 04")]
#[case::ac500_from_the_edge("ac500", "03 8000 0008", "03 10")]
#[case::cm_ptp_below_the_offset("cm-ptp", "03 0013 0001", "83 02")]
#[case::cm_ptp_above_it("cm-ptp", "03 0078 0001", "83 02")]
fn printed_edges(#[case] name: &str, #[case] request: &str, #[case] reply_begins: &str) {
    assert_eq!(Device::new(name).ask(&bytes(request))[..2], bytes(reply_begins));
}

#[rstest]
#[case("cm-ptp", Table::Holding, 20, (Bank::M, 100, None), "MW 100")]
#[case("cm-ptp", Table::Holding, 119, (Bank::M, 298, None), "MW 298")]
#[case("cm-ptp", Table::Coils, 9998, (Bank::Q, 1249, Some(6)), "Q 1249.6")]
#[case("cm-ptp", Table::Input, 9998, (Bank::I, 19996, None), "IW 19996")]
#[case("cm-ptp-data-areas", Table::Holding, 10, (Bank::Db(1), 0, None), "DB1.DBW0")]
#[case("cm-ptp-data-areas", Table::Holding, 15, (Bank::Db(1), 10, None), "DB1.DBW10")]
#[case("cm-ptp-data-areas", Table::Discrete, 1700, (Bank::Db(15), 0, Some(0)), "DB15.DBX0.0")]
#[case("cm-ptp-data-areas", Table::Discrete, 1811, (Bank::Db(15), 13, Some(7)), "DB15.DBX13.7")]
#[case("modbus-pn", Table::Holding, 0, (Bank::Db(11), 0, None), "DB11.DBW0")]
#[case("modbus-pn", Table::Holding, 499, (Bank::Db(11), 998, None), "DB11.DBW998")]
#[case("modbus-pn", Table::Holding, 900, (Bank::Db(12), 360, None), "DB12.DBW360")]
#[case("modbus-pn", Table::Input, 1000, (Bank::Db(13), 560, None), "DB13.DBW560")]
#[case("modbus-pn", Table::Coils, 640, (Bank::Db(14), 0, Some(0)), "DB14.DBX0.0")]
#[case("modbus-pn", Table::Coils, 1250, (Bank::Db(14), 76, Some(2)), "DB14.DBX76.2")]
#[case("modbus-pn", Table::Discrete, 2300, (Bank::Db(15), 75, Some(0)), "DB15.DBX75.0")]
#[case("modbus-pn", Table::Coils, 1700, (Bank::Db(16), 0, Some(0)), "DB16.DBX0.0")]
fn siemens_address_examples(
    #[case] name: &str,
    #[case] table: Table,
    #[case] address: u32,
    #[case] place: (Bank, usize, Option<u8>),
    #[case] called: &str,
) {
    Device::new(name).assert_translates(table, address, place, called);
}

#[test]
fn the_cm_ptp_keeps_its_six_counters() {
    let device = Device::new("cm-ptp");
    let frame = |unit, request| device.profile.framing.encode(0, Unit(unit), &bytes(request));
    for frame in [
        frame(2, "03 0014 0001"),
        frame(2, "03 0000 0001"),
        frame(9, "03 0014 0001"),
        frame(0, "06 0014 0001"),
        bytes("02 03 0014 0001 0000"),
    ] {
        device.exchange(&frame);
    }
    let counters = "Request_Count 5, Slave_Message_Count 2, Bad_CRC_Count 1, Broadcast_Count 1, Exception_Count 1, Success_Count 1";
    assert_eq!(device.reference.diagnostics().unwrap(), counters);
}

#[test]
fn modbuspn_drops_requests_while_enq_enr_is_off_and_turns_further_clients_away() {
    let device = Device::changed("modbus-pn", "RECV_TIMEOUT = 1200", "ENQ_ENR = false");
    assert_eq!(device.exchange(&bytes("0001 0000 0006 01 03 0000 0001")), Vec::<u8>::new());
    let mut accept = device.reference.acceptor(Pace::Instant);
    let first = accept(Duration::ZERO);
    assert!(first.is_some() && accept(Duration::ZERO).is_none());
    drop(first);
    assert!(accept(Duration::ZERO).is_some());
}

/// A well-framed request with fields near the values that matter, or plain noise.
fn random_frame(profile: &Profile, random: &mut fastrand::Rng) -> Vec<u8> {
    let mut request: Vec<u8> = (0..random.choice([1, 2, 3, 4, 5, 5, 5, 7, 8, 9, 10, 12, 260]).unwrap())
        .map(|_| random.choice([0, 0, 0, 1, 2, 6, 7, 14, 0x7F, 0xFF]).unwrap())
        .collect();
    request[0] = random.choice([1, 2, 3, 4, 5, 6, 7, 8, 11, 12, 15, 16, 17, 20, 21, 22, 23, 24, 43, 99]).unwrap();
    let mut frame =
        profile.framing.encode(1, if random.u8(..8) == 0 { Unit::BROADCAST } else { profile.unit }, &request);
    if random.u8(..8) == 0 {
        frame.truncate(random.usize(1..frame.len()));
    }
    frame
}

#[test]
fn any_bytes_draw_a_whole_frame_or_nothing_and_no_fault_panics() {
    let mut random = fastrand::Rng::with_seed(1);
    for built_in in PROFILES.iter().chain(VARIANTS) {
        let profile = Profile::parse(built_in.name, built_in.text, &Overrides::default()).unwrap();
        for fault in Fault::all().filter(|fault| fault.suits(&profile)).map(Some).chain([None]) {
            let device = Device {
                reference: Reference::new(&profile, Options { fault, ..Options::default() }),
                profile: profile.clone(),
            };
            for _ in 0..if fault.is_some() { 300 } else { 20_000 } {
                let reply = device.exchange(&random_frame(&profile, &mut random));
                assert!(
                    fault.is_some() || reply.is_empty() || profile.framing.decode(&reply).is_ok(),
                    "{}: {reply:02X?}",
                    built_in.name
                );
            }
        }
    }
}
