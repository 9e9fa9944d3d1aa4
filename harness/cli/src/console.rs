//! All output. Text from outside stays text, colour follows the terminal and `NO_COLOR`, and a closed pipe is no crash.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Once};

use anstyle::{AnsiColor, Style};
use mbspec_record::Verdict;
use mbspec_record::text::printable_lines;

/// Set by a signal or by a closed pipe. Whoever is driving a device then winds down and restores it.
static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static OUTPUT_LOST: AtomicBool = AtomicBool::new(false);
static PIPE_CLOSED: AtomicBool = AtomicBool::new(false);

pub(crate) const BOLD: Style = Style::new().bold();
pub(crate) const PLAIN: Style = Style::new();

pub(crate) fn tone(verdict: Verdict) -> Style {
    let colour = match verdict {
        Verdict::Pass => AnsiColor::Green,
        Verdict::Skip => AnsiColor::Cyan,
        Verdict::Warn => AnsiColor::Yellow,
        Verdict::Error => AnsiColor::Magenta,
        Verdict::Fail => AnsiColor::Red,
    };
    colour.on_default().bold()
}

/// From now on Ctrl-C and its kin only ask for a stop.
pub(crate) fn catch_signals() -> Arc<AtomicBool> {
    static CAUGHT: Once = Once::new();
    CAUGHT.call_once(|| {
        if let Err(error) = stop_on_signals() {
            warning(format!("a signal could end this without values being put back: {error}"));
        }
    });
    STOP.clone()
}

#[cfg(unix)]
fn stop_on_signals() -> std::io::Result<()> {
    use signal_hook::consts::signal::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
    for signal in [SIGINT, SIGTERM, SIGHUP, SIGQUIT] {
        signal_hook::flag::register(signal, STOP.clone())?;
    }
    // A file size limit must come as an error from the write, and not kill us.
    signal_hook::flag::register(SIGXFSZ, Arc::default()).map(drop)
}

/// The console's own handler takes Ctrl-Break too. The C library's imitation of signals crashes under Wine.
#[cfg(windows)]
fn stop_on_signals() -> Result<(), ctrlc::Error> {
    ctrlc::set_handler(|| STOP.store(true, Ordering::Relaxed))
}

pub(crate) fn is_stopping() -> bool {
    STOP.load(Ordering::Relaxed)
}

pub(crate) fn is_pipe_closed() -> bool {
    PIPE_CLOSED.load(Ordering::Relaxed)
}

/// Whether standard output failed for a reason other than its reader having left.
pub(crate) fn is_output_lost() -> bool {
    OUTPUT_LOST.load(Ordering::Relaxed)
}

/// Writes text that needs no cleaning.
pub(crate) fn write_out(text: &str) {
    let mut stream = anstream::stdout().lock();
    match stream.write_all(text.as_bytes()).and_then(|()| stream.flush()) {
        Ok(()) => {}
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => {
            PIPE_CLOSED.store(true, Ordering::Relaxed);
            STOP.store(true, Ordering::Relaxed);
        }
        Err(cause) if !OUTPUT_LOST.swap(true, Ordering::Relaxed) => {
            error(format!("cannot write to standard output: {cause}"))
        }
        Err(_) => {}
    }
}

fn joined(parts: &[(Style, &dyn Display)]) -> String {
    parts
        .iter()
        .map(|(style, text)| format!("{style}{}{style:#}", printable_lines(&text.to_string())))
        .chain(["\n".to_owned()])
        .collect()
}

/// One line of parts, each in its style.
pub(crate) fn styled(parts: &[(Style, &dyn Display)]) {
    write_out(&joined(parts));
}

pub(crate) fn line(text: impl Display) {
    styled(&[(PLAIN, &text)]);
}

pub(crate) fn indented(by: usize, text: &str) {
    line(text.lines().map(|line| format!("{:by$}{line}", "")).collect::<Vec<_>>().join("\n"));
}

fn to_stderr(parts: &[(Style, &dyn Display)]) {
    // There is nowhere left to report a failure of this.
    let _ = anstream::stderr().write_all(joined(parts).as_bytes());
}

pub(crate) fn note(text: impl Display) {
    to_stderr(&[(PLAIN, &text)]);
}

pub(crate) fn warning(text: impl Display) {
    to_stderr(&[(tone(Verdict::Warn), &"warning: "), (PLAIN, &text)]);
}

pub(crate) fn error(text: impl Display) {
    to_stderr(&[(tone(Verdict::Fail), &"error: "), (PLAIN, &text)]);
}
