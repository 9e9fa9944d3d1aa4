//! Ending a run from outside, as Ctrl-C does.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::RunError;

#[derive(Debug, Clone, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// `stop` is set from outside to end the run.
    pub fn new(stop: Arc<AtomicBool>) -> Self {
        Self(stop)
    }

    pub fn check(&self) -> Result<(), RunError> {
        if self.0.load(Ordering::Relaxed) { Err(RunError::Interrupted) } else { Ok(()) }
    }

    /// For putting values back, which a second Ctrl-C must not cut short.
    pub fn ignore(&mut self) {
        *self = Self::default();
    }
}
