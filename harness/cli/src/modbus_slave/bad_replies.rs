//! `mbspec serve --reply`: the reference slave's replies, spoilt on demand, for somebody who debugs a master by hand.

use std::io::BufRead;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use mbspec_link::{Action, Signal, Station};
use mbspec_profile::Profile;
use mbspec_record::text::did_you_mean;
use mbspec_suites::master::{Answer, Pacing};
use mbspec_wire::Framing;

use crate::console;

fn named(text: &str, framing: Framing) -> Result<Answer, String> {
    let usable = || {
        Answer::names()
            .filter(|name| name.parse::<Answer>().is_ok_and(|it| it.suits(framing) && it != Answer::ParityError))
    };
    let (name, code) = text.split_once('=').unwrap_or((text, "2"));
    match (name.parse::<Answer>(), code.parse::<u8>()) {
        (Ok(Answer::Exception(_)), Ok(code)) => Ok(Answer::Exception(code)),
        (Ok(answer), Ok(_)) if usable().any(|usable| usable == text) => Ok(answer),
        _ => Err(format!(
            "there is no reply `{text}` on {framing}; {}There are: {}, and exception=CODE",
            did_you_mean(text, usable()).map_or_else(String::new, |hint| hint + " "),
            usable().collect::<Vec<_>>().join(", ")
        )),
    }
}

struct Schedule {
    /// Gone through again and again.
    round: Vec<Answer>,
    position: usize,
    /// For the next reply alone.
    typed: Option<Answer>,
}

/// Its clones share one schedule, over all connections.
#[derive(Clone)]
pub(super) struct Spoiler {
    schedule: Arc<Mutex<Schedule>>,
    pacing: Pacing,
}

impl Spoiler {
    /// Also takes names from standard input, each for the next reply.
    pub(super) fn start(names: &str, profile: &Profile) -> Result<Self, String> {
        let framing = profile.framing;
        let round = names.split(',').map(|name| named(name.trim(), framing)).collect::<Result<_, _>>()?;
        let schedule = Arc::new(Mutex::new(Schedule { round, position: 0, typed: None }));
        let shared = schedule.clone();
        std::thread::spawn(move || {
            for line in std::io::stdin().lock().lines().map_while(Result::ok).filter(|line| !line.trim().is_empty()) {
                match named(line.trim(), framing) {
                    Ok(answer) => {
                        shared.lock().unwrap_or_else(PoisonError::into_inner).typed = Some(answer);
                        console::note(format!("The next reply is {}.", line.trim()));
                    }
                    Err(why) => console::error(why),
                }
            }
        });
        Ok(Self { schedule, pacing: Pacing::new(framing, profile.line, profile.timeout) })
    }

    pub(super) fn around(&self, slave: Box<dyn Station>) -> Box<dyn Station> {
        Box::new(Spoilt { slave, spoiler: self.clone() })
    }

    fn next(&self) -> Answer {
        let schedule = &mut *self.schedule.lock().unwrap_or_else(PoisonError::into_inner);
        schedule.typed.take().unwrap_or_else(|| {
            schedule.position += 1;
            schedule.round[(schedule.position - 1) % schedule.round.len()]
        })
    }

    fn pass_on(&self, replies: Vec<Action>, actions: &mut Vec<Action>) {
        for reply in replies {
            let good = if let Action::Send { at, bytes } = &reply {
                self.pacing.framing.decode(bytes).ok().map(|adu| (*at, adu))
            } else {
                None
            };
            let Some((mut at, good)) = good else {
                actions.push(reply);
                continue;
            };
            let answer = self.next();
            at += if answer == Answer::Late { self.pacing.timeout * 3 / 2 } else { Duration::ZERO };
            for piece in answer.pieces(self.pacing, &good) {
                at += piece.pause;
                actions.push(Action::Send { at, bytes: piece.bytes().to_vec() });
            }
            actions.extend(answer.closes().then_some(Action::Close));
        }
    }
}

struct Spoilt {
    slave: Box<dyn Station>,
    spoiler: Spoiler,
}

impl Station for Spoilt {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        let mut replies = Vec::new();
        self.slave.hear(now, signal, &mut replies);
        self.spoiler.pass_on(replies, actions);
    }

    fn alarm(&self) -> Option<Duration> {
        self.slave.alarm()
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        let mut replies = Vec::new();
        self.slave.wake(now, &mut replies);
        self.spoiler.pass_on(replies, actions);
    }
}
