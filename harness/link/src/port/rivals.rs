//! Other programs that have a port open. No lock notices one that opened it earlier, and it would take our replies.

use std::fs::{self, Metadata};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::time::Duration;

/// Bounds the walk up the tree, whose processes may end and be replaced meanwhile.
const MOST_ANCESTORS: usize = 64;
/// For a process that is just ending, or has been forked and is about to close what it inherited.
const PASSING_VISIT: Duration = Duration::from_millis(200);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Pid(u32);

impl Pid {
    fn read(self, file: &str) -> String {
        fs::read_to_string(format!("/proc/{}/{file}", self.0)).unwrap_or_default()
    }

    fn parent(self) -> Option<Self> {
        field(&self.read("status"), "PPid:")?.parse().ok().filter(|&parent| parent != 0).map(Self)
    }

    /// Counts itself too.
    fn descends_from(self, ancestor: Self) -> bool {
        std::iter::successors(Some(self), |process| process.parent()).take(MOST_ANCESTORS).any(|pid| pid == ancestor)
    }
}

fn field<'t>(text: &'t str, key: &str) -> Option<&'t str> {
    text.lines().find_map(|line| line.strip_prefix(key)).map(str::trim)
}

struct Holder {
    pid: Pid,
    has_port: bool,
    /// It has the other end of the pty, and so is the device or the way to it.
    has_far_end: bool,
}

impl Holder {
    /// `pty` is the port's number, if it is a pty.
    fn examine(pid: Pid, port: &Metadata, pty: Option<&str>) -> Self {
        let mut holder = Self { pid, has_port: false, has_far_end: false };
        for descriptor in fs::read_dir(format!("/proc/{}/fd", pid.0)).into_iter().flatten().flatten() {
            // Nothing else is looked at, since a file on a lost network share would never answer.
            let Some(target) = fs::read_link(descriptor.path()).ok().filter(|target| target.starts_with("/dev")) else {
                continue;
            };
            if target.ends_with("ptmx") {
                let info = pid.read(&format!("fdinfo/{}", descriptor.file_name().display()));
                // Old kernels do not tell which pty it is.
                holder.has_far_end |= pty.is_some_and(|pty| field(&info, "tty-index:").is_none_or(|its| its == pty));
            } else if let Ok(file) = fs::metadata(descriptor.path()) {
                // Each container numbers its ptys anew.
                let is_same_system = pty.is_none() || file.dev() == port.dev();
                holder.has_port |= file.file_type().is_char_device() && file.rdev() == port.rdev() && is_same_system;
            }
        }
        holder
    }
}

/// Each as "minicom (process 412)". Only root sees the programs of other users.
pub(super) fn rivals(port: &Path) -> Vec<String> {
    if present_rivals(port).is_empty() {
        return Vec::new();
    }
    std::thread::sleep(PASSING_VISIT);
    present_rivals(port)
}

fn present_rivals(port: &Path) -> Vec<String> {
    let (Ok(path), Ok(file)) = (port.canonicalize(), fs::metadata(port)) else { return Vec::new() };
    if !file.file_type().is_char_device() {
        return Vec::new();
    }
    let pty = path.strip_prefix("/dev/pts").ok().and_then(Path::to_str);
    let processes = fs::read_dir("/proc").into_iter().flatten().flatten();
    let pids = processes.filter_map(|entry| entry.file_name().to_str()?.parse().ok().map(Pid));
    let holders: Vec<Holder> = pids.map(|pid| Holder::examine(pid, &file, pty)).collect();
    // Somebody must keep a pty open for its far end. Often that is whoever made it and then started the device.
    let keeps_it_open =
        |pid: Pid| holders.iter().any(|device| device.has_far_end && !device.has_port && device.pid.descends_from(pid));
    let is_rival = |holder: &&Holder| {
        holder.has_port
            && !holder.has_far_end
            && !holder.pid.descends_from(Pid(std::process::id()))
            && !keeps_it_open(holder.pid)
    };
    let name = |holder: &Holder| format!("{} (process {})", holder.pid.read("comm").trim(), holder.pid.0);
    holders.iter().filter(is_rival).map(name).collect()
}
