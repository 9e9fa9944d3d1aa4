//! `mbspec soak`.

use std::time::Duration;

use mbspec_profile::habits::Habit;
use mbspec_record::text::duration;
use mbspec_record::{ReplyTimes, Selection, SoakTotals};
use mbspec_reports::render::write_reports;
use mbspec_runner::Allow;
use mbspec_runner::modbus_slave::record::{CaseRecord, Options};
use mbspec_runner::modbus_slave::soak::{self, Deck, Extent, SoakListener};
use mbspec_runner::modbus_slave::{AdapterNews, Listener, Operator, Session};
use mbspec_suites::Depth;
use mbspec_wire::Function;

use super::recording::{self, Intent, Recording};
use crate::args::SoakArgs;
use crate::console::{self, PLAIN, tone};
use crate::exit::{Failure, Outcome};
use crate::inputs::ProfileText;
use crate::progress::Progress;
use crate::shell::shell_word;
use crate::summary;
use crate::target::Wiring;

const DEFAULT_COUNT: u64 = 10_000;

pub(super) fn soak(args: &SoakArgs, source: &ProfileText) -> Outcome {
    let mut wiring = Wiring::new(&args.target, &args.reference)?;
    let profile = &recording::load_profile(source, &wiring, &args.record)?;
    let permissions = wiring.permissions(&args.permissions);
    let seed = args.seed.unwrap_or_else(|| jiff::Timestamp::now().subsec_nanosecond().unsigned_abs().into());
    let wanted = |function: Function| {
        (permissions.has(Allow::Writes) || !function.writes())
            && (args.functions.is_empty() || args.functions.contains(&function.0))
    };
    let deck = Deck::new(profile, wanted, seed, args.refusals.unwrap_or(0));
    if deck.is_empty() {
        return Err(Failure::input(
            "no request can be made: the profile has no area for the functions chosen, or they write and --allow writes is not given",
        ));
    }
    let (extent, total, planned) = match (args.time, &args.replay[..]) {
        (Some(time), _) if time.is_zero() => return Err(Failure::input("--for needs a time above zero")),
        (Some(time), _) => (Extent::Time(time), time.as_micros() as u64, format!("for {}", duration(time))),
        (None, []) => {
            let count = args.count.unwrap_or(DEFAULT_COUNT);
            (Extent::Count(count), count, format!("{count} of them"))
        }
        (None, numbers) => {
            (Extent::Replay(numbers.to_vec()), numbers.len() as u64, format!("{} of them again", numbers.len()))
        }
    };
    let options = Options {
        depth: Depth::Full,
        allow: permissions.clone(),
        selection: Selection::default(),
        fail_fast: args.fail_fast,
        patient: true,
        strict: args.strict,
        soak_seed: Some(seed),
    };
    let connection = wiring.connect(profile, &permissions)?;
    let intent = Intent {
        options,
        rerun: rerun(args, &wiring, seed),
        selected: 0,
        requirements: soak::coverage(profile),
        aims: deck.aims(),
    };
    let Recording { run, folder, host } = recording::begin(&wiring, connection, &args.record, intent)?;
    console::line(format!("Random requests with seed {seed}, {planned}."));

    let mut watcher =
        Watcher { progress: Progress::new(total, !args.target.trace), is_timed: args.time.is_some(), times: None };
    let ending = run.soak(&deck, &extent, &mut watcher);
    let times = watcher.times;
    drop((watcher, host));

    let overview = recording::finish(source, profile, &folder, &ending, write_reports(&folder, false))?;
    let totals = ending.summary.soak.unwrap_or_default();
    console::line(format!("{} in {}.", figures(totals, times), duration(Duration::from_micros(totals.duration_us))));
    if ending.trouble.is_none()
        && let Some(why) = &ending.summary.stopped
    {
        console::line(format!("Unfinished: {why}."));
    }
    summary::point_to_report(&folder);
    summary::causes(&overview);
    Ok(summary::status(&overview))
}

fn rerun(args: &SoakArgs, wiring: &Wiring, seed: u64) -> String {
    let functions: Vec<String> = args.functions.iter().map(u8::to_string).collect();
    let extras = [
        args.refusals.map(|share| format!(" --refusals={share}")),
        (!functions.is_empty()).then(|| format!(" --functions {}", functions.join(","))),
        args.strict.then(|| " --strict".to_owned()),
    ];
    format!(
        "mbspec soak {}{}{} --seed {seed}",
        shell_word(&args.profile),
        wiring.flags(&args.permissions),
        extras.into_iter().flatten().collect::<String>()
    )
}

fn figures(totals: SoakTotals, times: Option<ReplyTimes>) -> String {
    let time = |microseconds| duration(Duration::from_micros(microseconds));
    let times = times.map_or_else(String::new, |times| {
        format!(", reply time p50 {} p99 {} max {}", time(times.median_us), time(times.p99_us), time(times.max_us))
    });
    let rate = totals.requests as f64 * 1e6 / totals.duration_us.max(1) as f64;
    format!("{} requests, {rate:.0}/s, {} failed, {} warned{times}", totals.requests, totals.failures, totals.warnings)
}

struct Watcher {
    progress: Progress,
    is_timed: bool,
    times: Option<ReplyTimes>,
}

impl Listener for Watcher {
    fn habit(&mut self, habit: &Habit) {
        recording::announce_habit(&self.progress, habit);
    }

    fn adapter(&mut self, news: &AdapterNews) {
        self.progress.aside(|| console::line(news));
    }

    fn ask_for_restart(&mut self) -> Operator {
        recording::ask_for_restart(&self.progress)
    }

    fn case(&mut self, record: &CaseRecord, _: usize) {
        self.progress
            .aside(|| console::styled(&[(tone(record.verdict), &record.verdict), (PLAIN, &format!(" {}", record.id))]));
    }
}

impl SoakListener for Watcher {
    fn progress(&mut self, totals: SoakTotals, session: &Session<'_>) {
        self.progress.update(if self.is_timed { totals.duration_us } else { totals.requests }, || {
            figures(totals, session.latencies().overall())
        });
    }

    fn ended(&mut self, session: &Session<'_>) {
        self.times = session.latencies().overall();
    }
}
