//! Writing a record on another thread, for a run that waits for no device.

use std::fs::File;
use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::thread::{self, JoinHandle};

use crate::writer::append_case;
use crate::{CaseRecord, Protocol};

/// Waking a thread costs more than writing a case.
const BATCH: usize = 32;
const MOST_BATCHES_WAITING: usize = 4;
const MOST_COPIES_WAITING: usize = 256;

/// What a case's line holds.
pub(crate) type Case<P> = (CaseRecord<P>, Option<<P as Protocol>::Observed>);

pub(crate) enum Line<P: Protocol> {
    Case(Case<P>),
    Other(Vec<u8>),
}

/// The cases of a record as they are written, so that its reader need not parse them.
#[non_exhaustive]
pub struct Copies<P: Protocol> {
    written: Receiver<Case<P>>,
    spent: Sender<CaseRecord<P>>,
}

impl<P: Protocol> Copies<P> {
    /// `None` once the writing has ended.
    pub(crate) fn next(&self) -> Option<Case<P>> {
        self.written.recv().ok()
    }

    pub(crate) fn give_back(&self, case: CaseRecord<P>) {
        _ = self.spent.send(case);
    }
}

pub(crate) struct Scribe<P: Protocol> {
    batch: Vec<Line<P>>,
    batches: SyncSender<Vec<Line<P>>>,
    /// Memory is much quicker to use again if the thread that took it frees it.
    spent: Receiver<CaseRecord<P>>,
    thread: JoinHandle<io::Result<()>>,
}

impl<P: Protocol> Scribe<P> {
    pub(crate) fn start(mut sink: File) -> (Self, Copies<P>)
    where
        CaseRecord<P>: Send,
        P::Observed: Send,
    {
        let (batches, waiting) = mpsc::sync_channel::<Vec<Line<P>>>(MOST_BATCHES_WAITING);
        let (written, copies) = mpsc::sync_channel(MOST_COPIES_WAITING);
        let thread = thread::spawn(move || {
            let mut text = Vec::new();
            for batch in waiting {
                for line in &batch {
                    match line {
                        Line::Case((case, observed)) => append_case(&mut text, case, observed.as_ref())?,
                        Line::Other(other) => text.extend_from_slice(other),
                    }
                }
                sink.write_all(&text)?;
                text.clear();
                for line in batch {
                    if let Line::Case(case) = line {
                        // The record goes on if its reader has given up.
                        _ = written.send(case);
                    }
                }
            }
            Ok(())
        });
        let (give_back, spent) = mpsc::channel();
        (Self { batch: Vec::new(), batches, spent, thread }, Copies { written: copies, spent: give_back })
    }

    /// An error is that of an earlier line, and ends the writing.
    pub(crate) fn add(mut self, line: Line<P>) -> io::Result<Self> {
        self.batch.push(line);
        // Two for each line keep up with the reader, and leave memory that is still in the cache.
        drop((self.spent.try_recv(), self.spent.try_recv()));
        if self.batch.len() < BATCH || self.batches.send(std::mem::take(&mut self.batch)).is_ok() {
            return Ok(self);
        }
        self.finish().and(Err(io::ErrorKind::BrokenPipe.into()))
    }

    /// Waits until all has been written.
    pub(crate) fn finish(self) -> io::Result<()> {
        let Self { batch, batches, thread, .. } = self;
        _ = batches.send(batch);
        drop(batches);
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
