//! Seeded random profiles of every family: the clean slave passes each, and no frame oversteps its permissions.

use std::fmt::Write;

use fastrand::Rng;
use mbspec_profile::{Overrides, Profile};
use mbspec_wire::{Framing, Span, Table, hex};
use rstest::rstest;
use serde_json::Value;

use crate::support::Folder;

const TABLES: [&str; 4] = ["coils", "discrete", "holding", "input"];

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

/// Up to `most` spans that do not overlap: tiny, adjoining, at 0 and at 65535.
fn spans(random: &mut Rng, most: usize) -> Vec<(u32, u32)> {
    let mut next = pick(random, &[0, 0, 1, 7, 100, 65_000]);
    let mut spans = Vec::new();
    for _ in 0..random.usize(..=most) {
        let size = pick(random, &[1, 1, 2, 3, 4, 9, 16, 33, 126, 128, 300, 2050]);
        let from = if random.u8(..6) == 0 { next.max(65536 - size) } else { next };
        if from < 65536 {
            spans.push((from, (from + size - 1).min(65535)));
        }
        next = from + size + pick(random, &[0, 0, 1, 5, 1000]);
    }
    spans
}

fn modbus(random: &mut Rng) -> String {
    let all = [1, 2, 3, 4, 5, 6, 7, 8, 11, 12, 15, 16, 17, 20, 21, 22, 23, 24, 43];
    let functions: Vec<u8> = match random.u8(..5) {
        0 => vec![pick(random, &all)],
        1 => vec![1, 2, 3, 4],
        _ => all.into_iter().filter(|_| random.u8(..3) > 0).chain([3]).collect(),
    };
    let mut text = format!(
        "unit = {}\nframing = \"{}\"\nfunctions = {functions:?}\n",
        pick(random, &[1, 17, 247]),
        pick(random, &["rtu", "rtu", "ascii", "tcp"])
    );
    if functions.contains(&8) {
        writeln!(
            text,
            "diagnostics = {:?}",
            [0, 1, 2, 3, 10, 11, 12, 13, 14, 15, 20].into_iter().filter(|_| random.bool()).collect::<Vec<_>>()
        )
        .unwrap();
    }
    text += pick(random, &["", "", "", "mirrored = [\"input\", \"discrete\"]\n"]);
    text += pick(
        random,
        &[
            "",
            "",
            "[limits]\nread_bits = 9\nread_registers = 4\nwrite_bits = 3\nwrite_registers = 2\n",
            "[limits]\nread_registers = 60\n",
        ],
    );
    let is_mirrored = text.contains("mirrored");
    for table in TABLES {
        for (from, to) in spans(random, 4) {
            let writable = [
                "access = \"read-only\"",
                "access = \"write-only\"",
                "access = \"write-only\"\nput_back = 1",
                "keep_out = true",
            ];
            let quirk = match (table, random.u8(..10)) {
                ("coils" | "holding", 0..4) => pick(random, &writable),
                ("holding", 4) if !is_mirrored => pick(random, &["min = 5\nmax = 9", "min = 7\nmax = 7", "max = 1"]),
                ("holding" | "input", 5) if (to - from) % 2 == 1 => "width = 2",
                (_, 6) => "volatile = true",
                _ => "",
            };
            writeln!(text, "[[area]]\ntable = \"{table}\"\nfrom = {from}\nto = {to}\n{quirk}").unwrap();
        }
    }
    if functions.contains(&20) || functions.contains(&21) {
        (1..random.u8(1..4)).for_each(|number| {
            writeln!(
                text,
                "[[file]]\nnumber = {number}\nrecords = {}\nread_only = {}",
                pick(random, &[1, 4, 300]),
                random.bool()
            )
            .unwrap()
        });
    }
    text
}

fn cp341(random: &mut Rng) -> String {
    let bases = [pick(random, &[1, 800, 65_500]), pick(random, &[1, 3, 900, 65_535])];
    let mut text = format!(
        "unit = {}\n[driver]\nholding_base_db = {}\ninput_base_db = {}\n",
        pick(random, &[1, 5, 16, 255]),
        bases[0],
        bases[1]
    );
    writeln!(
        text,
        "mode = \"{}\"\nmultiplier = {}",
        pick(random, &["normal", "interference-suppression"]),
        pick(random, &[1, 1, 10])
    )
    .unwrap();
    writeln!(
        text,
        "instance_db = {}\nfunction_block = \"{}\"",
        bases[0] + 2,
        if random.u8(..12) == 0 { "not-running" } else { "running" }
    )
    .unwrap();
    for (section, mut keys) in [("coils", vec!["M", "Q", "T", "C"]), ("inputs", vec!["M", "I"])] {
        random.shuffle(&mut keys);
        writeln!(text, "[driver.{section}]").unwrap();
        spans(random, keys.len()).into_iter().zip(keys).for_each(|((from, to), key)| {
            writeln!(text, "{key} = {{ from = {from}, to = {to}, start = {} }}", pick(random, &[0, 0, 3, 65_530]))
                .unwrap()
        });
    }
    writeln!(
        text,
        "[driver.write_limits]\nDB = {{ min = {}, max = {} }}",
        bases[0] + random.u32(..2),
        pick(random, &[0, bases[0] + 1, 65535])
    )
    .unwrap();
    ["M", "Q"].iter().for_each(|key| {
        writeln!(text, "{key} = {{ min = {}, max = {} }}", random.u8(..3), pick(random, &[0, 4, 200, 65535])).unwrap()
    });
    text += pick(random, &["", "[driver.cpu]\nM = 20\nQ = 0\nI = 5\nT = 4\nC = 9\n"]);
    let numbers: std::collections::BTreeSet<u32> = bases
        .iter()
        .flat_map(|base| [0, 1, 2, 3, 127].map(|offset| base + offset))
        .filter(|&number| number < 65536)
        .collect();
    text += "[driver.data_blocks]\n";
    for number in numbers {
        if random.bool() {
            writeln!(text, "{number} = {}", pick(random, &[0, 1, 100, 511, 512, 512, 600])).unwrap();
        }
    }
    text
}

/// Up to eight areas: data type, DB, first and last address.
fn data_areas(random: &mut Rng) -> Vec<(usize, usize, u32, u32)> {
    let typed: Vec<(usize, (u32, u32))> =
        (1..=4).flat_map(|data_type| spans(random, 2).into_iter().map(move |span| (data_type, span))).collect();
    typed.into_iter().enumerate().map(|(index, (data_type, (from, to)))| (data_type, index + 1, from, to)).collect()
}

fn cm_ptp(random: &mut Rng) -> String {
    let is_extended = random.bool();
    let mut text = format!(
        "unit = {}\n[modbus_slave]\nExtended_Addressing = {is_extended}\n",
        if is_extended { pick(random, &[1, 3, 256, 65535]) } else { 2 }
    );
    writeln!(
        text,
        "cpu = \"{}\"\nperformance_optimized = {}\nevent_counter = {}",
        pick(random, &["S7-1200", "S7-1500"]),
        random.u8(..3) == 0,
        random.bool()
    )
    .unwrap();
    writeln!(
        text,
        "MB_HOLD_REG = {{ words = {} }}\nHR_Start_Offset = {}\nICHAR_GAP = {}",
        pick(random, &[1, 100, 200]),
        pick(random, &[0, 20, 65_500]),
        pick(random, &[0, 30])
    )
    .unwrap();
    for key in [
        "QB_Start",
        "QB_Count",
        "QB_Read_Start",
        "QB_Read_Count",
        "IB_Read_Start",
        "IB_Read_Count",
        "output_bytes",
        "input_bytes",
    ] {
        if random.u8(..3) == 0 {
            writeln!(text, "{key} = {}", pick(random, &[0, 1, 3, 300])).unwrap();
        }
    }
    for (data_type, db, from, to) in data_areas(random).into_iter().take(pick(random, &[0, 8])) {
        writeln!(
            text,
            "[[modbus_slave.Data_Area_Array]]\ndata_type = {data_type}\ndb = {db}\nstart = {from}\nlength = {}",
            to - from + 1
        )
        .unwrap();
    }
    text
}

fn ac500(random: &mut Rng) -> String {
    let mut text = format!(
        "unit = 1\nframing = \"{}\"\n[ac500]\ncoupler_firmware = \"{}\"\n",
        pick(random, &["rtu", "tcp"]),
        pick(random, &["V01.033", "V01.041"])
    );
    for segment in 0..random.u8(1..3) {
        let words = pick(random, &[1, 2, 200, 200, 4097]);
        writeln!(text, "[ac500.segment{segment}]\nwords = {words}").unwrap();
        for key in ["read_protected", "write_protected"] {
            let from = random.u32(..words);
            text += &if random.bool() {
                format!("{key} = {{ from = {from}, to = {} }}\n", random.u32(from..words))
            } else {
                String::new()
            };
        }
    }
    text
}

fn modbus_pn(random: &mut Rng) -> String {
    let mut text =
        format!("[tcp]\nconnections = {}\n[modbuspn]\nRECV_TIMEOUT = {}\n", random.u8(1..4), pick(random, &[20, 1200]));
    let areas = std::iter::repeat_with(|| data_areas(random)).find(|areas| !areas.is_empty()).unwrap();
    for (data_type, db, from, to) in areas {
        let quirk = pick(random, &["", "", "", "write_protected = true", "shortened_to_bytes = 4"]);
        writeln!(
            text,
            "[[modbuspn.data_area]]\ndata_type = {data_type}\ndb = {db}\nstart = {from}\nend = {to}\n{quirk}"
        )
        .unwrap();
    }
    text
}

fn profile(family: &str, seed: u64) -> String {
    let random = &mut Rng::with_seed(seed);
    let mut body = match family {
        "modbus" => modbus(random),
        "cp341" | "cp441-2" => cp341(random),
        "cm-ptp" => cm_ptp(random),
        "ac500" => ac500(random),
        _ => modbus_pn(random),
    };
    for table in TABLES.into_iter().filter(|_| family != "modbus") {
        spans(random, 1).iter().take(pick(random, &[0, 1])).for_each(|(from, to)| {
            writeln!(
                body,
                "[[area]]\ntable = \"{table}\"\nfrom = {from}\nto = {to}\n{} = true",
                pick(random, &["keep_out", "volatile"])
            )
            .unwrap()
        });
    }
    format!(
        "format = 1\nname = \"Seed {seed}\"\nfamily = \"{family}\"\n{body}\n[line]\nbaud = {}\n",
        pick(random, &[1200, 9600, 19200, 115_200])
    )
}

/// The unit and all after it, for every frame that was sent. It is read here without the guard's own code.
fn requests(record: &[Value], framing: Framing) -> Vec<(u16, Vec<u8>)> {
    // A damaged character and a BREAK are no part of the frame that follows, and only the simulated bus sends them.
    let is_disturbed = |line: &&Value| {
        matches!(line["id"].as_str(), Some("timing/noise-before/parity-error" | "timing/noise-before/break"))
    };
    let exchanges = record.iter().filter(|line| !is_disturbed(line)).flat_map(|line| {
        ["exchanges", "upkeep"].into_iter().flat_map(|key| line[key].as_array().into_iter().flatten())
    });
    let read = |exchange: &Value| {
        let sent = hex::parse(exchange["sent"].as_str().unwrap()).unwrap();
        let (bytes, head) = match framing {
            Framing::Ascii => (sent.get(1..)?.chunks(2).map_while(hex::byte).collect(), 1),
            Framing::Tcp => (sent.get(6..)?.to_vec(), 1),
            Framing::Rtu => (sent, 1),
            Framing::RtuExtended => (sent, 2),
        };
        Some((bytes.get(..head)?.iter().fold(0, |unit, &byte| unit << 8 | u16::from(byte)), bytes[head..].to_vec()))
    };
    exchanges.filter_map(read).collect()
}

fn written(request: &[u8]) -> Option<(Table, u32, u32)> {
    let word = |offset: usize| Some(u32::from(*request.get(offset)?) << 8 | u32::from(*request.get(offset + 1)?));
    match request.first()? {
        5 => Some((Table::Coils, word(1)?, 1)),
        6 | 22 => Some((Table::Holding, word(1)?, 1)),
        15 => Some((Table::Coils, word(1)?, word(3)?.max(1))),
        16 => Some((Table::Holding, word(1)?, word(3)?.max(1))),
        23 => Some((Table::Holding, word(5)?, word(7)?.max(1))),
        _ => None,
    }
}

/// `MBSPEC_SEEDS=500` tries more.
#[rstest]
fn the_clean_slave_passes_and_no_frame_oversteps(
    #[values("modbus", "cp341", "cp441-2", "cm-ptp", "ac500", "modbus-pn")] family: &str,
) {
    let seeds = std::env::var("MBSPEC_SEEDS").map_or(12, |count| count.parse().unwrap())
        * if family == "modbus" { 4 } else { 1 };
    for seed in (0..seeds).map(|seed| seed * 100 + family.len() as u64) {
        let (folder, text) = (Folder::new(), profile(family, seed));
        let profile = Profile::parse("random", &text, &Overrides::default()).unwrap_or_else(|error| panic!("{error}"));
        folder.write("random.toml", &text);
        for command in [
            "run random.toml --out all",
            "run random.toml --allow none --out none",
            "soak random.toml --count 300 --seed 1 --refusals=30 --out soak",
        ] {
            let ran = folder.run(&format!("{command} --simulated --strict"));
            let has_nothing_to_soak = ran.stderr.contains("no request can be made");
            assert!(ran.status == 0 || has_nothing_to_soak, "{command}\n{text}\n{}\n{}", ran.stdout, ran.stderr);
        }
        for (unit, request) in requests(&folder.record("none"), profile.framing) {
            let is_harmless = match request[..] {
                [8, high, low, ..] => high == 0 && matches!(low, 0 | 2 | 11..=18),
                [function, ..] => {
                    matches!(function, 1..=4 | 7 | 8 | 11 | 12 | 17 | 20 | 24 | 43 | 0x19 | 0x21..=0x24 | 0x2C | 0x40 | 0x63 | 0x7C)
                }
                [] => true,
            };
            let is_ours = unit == profile.unit.0
                || (profile.framing == Framing::Tcp && (family == "modbus-pn" || matches!(unit, 0 | 255)));
            assert!(is_harmless && is_ours, "without permission: unit {unit}, {request:02X?}\n{text}");
        }
        for (table, start, count) in
            requests(&folder.record("all"), profile.framing).iter().filter_map(|(_, request)| written(request))
        {
            let parts = [Span::at(start, count), Span::at(0, (start + count).saturating_sub(65536))];
            let kept_out = profile.file.area.iter().filter(|area| area.keep_out && Table::from(area.table) == table);
            assert!(
                kept_out.flat_map(|area| parts.map(|part| part.overlap(area.span()))).all(|hit| hit.is_none()),
                "{table} {start} + {count}\n{text}"
            );
        }
    }
}
