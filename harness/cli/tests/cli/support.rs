//! Running the binary in a folder of its own.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, test_kill_process};
use serde_json::Value;

pub(crate) const ALL: &str = "--allow writes,broadcast,intrusive";

/// Few addresses, so that runs on a real clock are short.
pub(crate) const SMALL: &str = r#"format = 1
name = "Small"
family = "modbus"
unit = 17
functions = [1, 3, 4, 5, 6, 15, 16]
[line]
response_timeout_ms = 400
[[area]]
table = "coils"
from = 0
to = 39
[[area]]
table = "holding"
from = 0
to = 139
[[area]]
table = "holding"
from = 150
to = 159
keep_out = true
[[area]]
table = "input"
from = 0
to = 9
"#;

pub(crate) struct Folder(tempfile::TempDir);

#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) status: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl From<std::process::Output> for Ran {
    fn from(output: std::process::Output) -> Self {
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code().unwrap_or(-1), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Ran {
    #[track_caller]
    pub(crate) fn exits(&self, status: i32) -> &Self {
        assert_eq!(self.status, status, "{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub(crate) fn says(&self, text: &str) -> &Self {
        assert!(
            self.stdout.contains(text) || self.stderr.contains(text),
            "no {text:?} in\n{}\n{}",
            self.stdout,
            self.stderr
        );
        self
    }
}

/// Ends the child that it holds.
pub(crate) struct Server(pub(crate) Child);

impl Drop for Server {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

impl Folder {
    /// With `small.toml` in it.
    pub(crate) fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("small.toml", SMALL);
        folder
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mbspec"));
        command
            .args(arguments.split_whitespace())
            .current_dir(self.0.path())
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub(crate) fn run(&self, arguments: &str) -> Ran {
        self.command(arguments).output().unwrap().into()
    }

    /// Starts `mbspec serve`, and gives where it serves.
    pub(crate) fn serve(&self, arguments: &str) -> (Server, String) {
        let mut server = Server(self.command(&format!("serve --quiet {arguments}")).spawn().unwrap());
        let mut line = String::new();
        BufReader::new(server.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let place = line.split_whitespace().last().unwrap().to_owned();
        (server, place)
    }

    pub(crate) fn record(&self, out: &str) -> Vec<Value> {
        self.read(&format!("{out}/run.jsonl")).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    pub(crate) fn cases(&self, out: &str) -> Vec<Value> {
        self.record(out).into_iter().filter(|line| line["type"] == "case").collect()
    }

    /// The ids of the cases with this verdict.
    pub(crate) fn with_verdict(&self, out: &str, verdict: &str) -> Vec<String> {
        self.cases(out)
            .iter()
            .filter(|case| case["verdict"] == verdict)
            .map(|case| case["id"].as_str().unwrap().to_owned())
            .collect()
    }
}

/// Of those whose ids are in the file `pids`.
pub(crate) fn assert_no_process_is_left(folder: &Folder) {
    let pids: Vec<Pid> =
        folder.read("pids").split_whitespace().map(|pid| Pid::from_raw(pid.parse().unwrap()).unwrap()).collect();
    let is_alive = |&pid: &Pid| {
        let is_zombie =
            std::fs::read_to_string(format!("/proc/{}/stat", pid.as_raw_pid())).is_ok_and(|stat| stat.contains(") Z "));
        test_kill_process(pid).is_ok() && !is_zombie
    };
    for _ in 0..200 {
        std::thread::sleep(std::time::Duration::from_millis(if pids.iter().any(is_alive) { 25 } else { 0 }));
    }
    assert!(!pids.is_empty() && !pids.iter().any(is_alive));
}
