//! An adapter that was pulled out in the middle of a run: waiting for it, and making sure that the same device is behind it.

use std::time::Duration;

use mbspec_link::{LinkError, Reattachment};

use crate::RunError;
use crate::modbus_slave::{AdapterNews, Backup, Listener, Session};

/// For somebody to push a plug back in, or a hub to recover.
const PATIENCE: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(250);
/// A run ends when its adapter goes once more than this.
const MOST_REPLUGS: u32 = 12;

/// Gets over `error` if it is the loss of an adapter that then returns. Otherwise gives the error that ends the run.
pub(crate) fn get_over(
    error: RunError,
    session: &mut Session<'_>,
    backup: &mut Backup,
    listener: &mut dyn Listener,
) -> Result<(), RunError> {
    let mut error = error;
    while matches!(error, RunError::Link(LinkError::Lost { .. })) && session.replugs < MOST_REPLUGS {
        let Some(port) = wait_for_adapter(session, listener)? else { break };
        session.replugs += 1;
        backup.doubt();
        let doubt = match session.rejoin().and_then(|()| backup.why_another_device(session)) {
            Ok(None) => {
                listener.adapter(&AdapterNews::Back(port));
                return Ok(());
            }
            Ok(Some(why)) => format!("another device seems to be behind it, so nothing more was written: {why}"),
            Err(RunError::NoDevice(_)) => "the device does not answer through it. Check the wiring".to_owned(),
            Err(RunError::Interrupted) => "the run was interrupted before the device was found again".to_owned(),
            Err(again) => {
                error = again;
                continue;
            }
        };
        // As an error of the link, which is not taken for a hang, and after which nothing is written.
        return Err(
            LinkError::NoSuchAdapter(format!("the adapter was lost and came back as {port}, but {doubt}")).into()
        );
    }
    Err(error)
}

/// Gives the name of its port, once that is open.
fn wait_for_adapter(session: &mut Session<'_>, listener: &mut dyn Listener) -> Result<Option<String>, LinkError> {
    if matches!(session.reattach(), Ok(Reattachment::Impossible)) {
        return Ok(None);
    }
    listener.adapter(&AdapterNews::Awaited(PATIENCE));
    let (deadline, mut outcome) = (session.now() + PATIENCE, Ok(None));
    while session.now() < deadline && session.interrupt.check().is_ok() {
        session.pause(POLL);
        outcome = match session.reattach() {
            Ok(Reattachment::Done(port)) => return Ok(Some(port)),
            // A new port may lack its permissions for a moment, or be looked at by a modem manager.
            other => other.map(|_| None),
        };
    }
    outcome
}
