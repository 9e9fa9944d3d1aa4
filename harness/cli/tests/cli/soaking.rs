//! `mbspec soak`.

use mbspec_fixtures::PROFILES;

use crate::bench::{Bench, memory, reference};
use crate::support::{Folder, SMALL};

#[test]
fn each_clean_slave_passes_and_the_record_stays_small() {
    for built_in in PROFILES {
        let folder = Folder::new();
        folder
            .run(&format!("soak {} --simulated --count 3000 --seed 1 --refusals --strict --out out", built_in.name))
            .exits(0)
            .says("3000 requests")
            .says("p99");
        assert_eq!(folder.record("out").len(), 2);
    }
}

#[test]
fn a_failure_is_shrunk_and_its_command_shows_it_again() {
    for (fault, longest) in [("last-register-dropped", 2), ("register-written-one-late", 3), ("bit-offset-7-slips", 2)]
    {
        let folder = Folder::new();
        let ran = folder.run(&format!("soak small.toml --simulated --seed 3 --fault {fault} --fail-fast --out out"));
        let command =
            ran.exits(1).stdout.lines().find_map(|line| line.trim().strip_prefix("rerun     mbspec ")).unwrap();
        assert!(command.split_once("--replay ").unwrap().1.split(',').count() <= longest, "{command}");
        folder.run(command).exits(1);
        folder.run("verify out").exits(0);
    }
}

#[test]
fn failures_are_bounded_and_keep_the_exchanges_before_them() {
    let folder = Folder::new();
    folder
        .run("soak small.toml --simulated --seed 1 --for 8h --fault silent-once-in-50 --out out")
        .exits(1)
        .says("stopped after 100 failures");
    let kept: Vec<usize> = folder.cases("out").iter().map(|case| case["exchanges"].as_array().unwrap().len()).collect();
    assert_eq!((kept.len(), kept.iter().max()), (100, Some(&9)));
}

#[test]
fn it_obeys_allow_and_keep_out_and_restores() {
    for allow in ["none", "writes"] {
        let (folder, slave) = (Folder::new(), reference(SMALL, None));
        let before = memory(&slave);
        let bench = Bench::new(&slave, move |passing| {
            let aims = mbspec_wire::write_aims(&passing.request[1..passing.request.len() - 2]);
            assert!(aims.iter().all(|&(_, span)| allow == "writes" && span.end <= 150) && passing.request[0] == 17);
            passing.forward();
        });
        folder
            .run(&format!("soak small.toml --port {} --allow {allow} --count 2000 --refusals=30", bench.port))
            .exits(0);
        assert!(memory(&slave) == before);
    }
}
