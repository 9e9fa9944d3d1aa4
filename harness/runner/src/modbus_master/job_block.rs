//! A driver for a Siemens master on a real CPU: jobs and results pass through a data block, over the S7 channel.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::time::Duration;

use mbspec_profile::master::{Job, MasterFamily, Report, Reported};
use mbspec_profile::{Memory, PlcBits};
use mbspec_wire::{Function, Span, Table, packing};

use crate::RunError;
use crate::driver::{Driver, News};
use crate::s7::{Client, Plc, PlcError};

/// The layout, in bytes. `docs/plc.md` has it for the PLC's programmer.
const MARK: &[u8; 4] = b"MBJ1";
const JOB_NUMBER: u32 = 4;
/// The number of the job that is done, the STATUS, and the ERROR flag.
const RESULT: Span = Span { start: 6, end: 12 };
const INPUTS: u32 = 12;
const DATA: Span = Span { start: 24, end: 280 };

const POLL: Duration = Duration::from_millis(2);

/// The block's own inputs for a job, and its data. `None` if they cannot express it.
fn encode(family: MasterFamily, job: &Job) -> Option<Vec<u8>> {
    let writes = job.function().writes();
    let (mode, address, length) = match (family, job.inputs) {
        (MasterFamily::CmPtpMaster, Some(inputs)) => (inputs.mode.into(), inputs.data_addr, inputs.data_len),
        (MasterFamily::ModbusPnClient, _)
            if job.unit <= u8::MAX.into() && Function::BASIC.contains(&job.function()) =>
        {
            let data_type = Table::PRIMARY.iter().position(|&table| Some(table) == job.table())? as u16 + 1;
            (data_type, job.address.into(), job.quantity())
        }
        _ => return None,
    };
    let mut data = match (family, job.function(), job.values()) {
        (MasterFamily::CmPtpMaster, Function::WRITE_COIL, &[value]) => vec![if value == 0 { 0 } else { 0xFF }, 0],
        (_, _, values) => packing::pack(job.table().unwrap_or(Table::Holding), values),
    };
    // The rest is cleared, so that nothing of the last job can pass for a result.
    data.resize(DATA.count() as usize, 0);
    let (length, writes) = (u16::try_from(length).ok()?, u16::from(writes));
    let inputs = [job.unit, mode, (address >> 16) as u16, address as u16, length, writes].map(u16::to_be_bytes);
    Some([inputs.as_flattened(), &data].concat())
}

struct Mailbox {
    plc: Client,
    memory: Memory,
    family: MasterFamily,
    number: u16,
}

impl Mailbox {
    fn write(&mut self, start: u32, bytes: &[u8]) -> Result<(), PlcError> {
        self.plc.write(PlcBits::of_bytes(self.memory, Span::at(start, bytes.len() as u32)), bytes)
    }

    /// What has come of the job at once, if it is not handed over.
    fn hand_over(&mut self, job: &Job) -> Result<Option<Reported>, PlcError> {
        let Some(bytes) = encode(self.family, job) else {
            return Ok(Some(Reported::new(Report::Error("the block's inputs cannot express this job".into()), None)));
        };
        self.write(INPUTS, &bytes)?;
        // Last, since it starts the job.
        self.number = self.number.wrapping_add(1);
        self.write(JOB_NUMBER, &self.number.to_be_bytes()).map(|()| None)
    }

    fn result(&mut self, job: &Job) -> Result<Option<Reported>, PlcError> {
        let words = |bytes: Vec<u8>| packing::unpack(Table::Holding, &bytes, 3);
        if words(self.plc.read(self.memory, RESULT)?).first() != Some(&self.number) {
            return Ok(None);
        }
        // Read again, since the first read may have overtaken the program.
        let [_, status, error] = words(self.plc.read(self.memory, RESULT)?)[..] else { return Ok(None) };
        let report = match (job.function(), job.table()) {
            _ if error != 0 => Report::Error("ERROR".to_owned()),
            (Function::EVENT_COUNTER, _) => self.values(Table::Holding, 2)?,
            (function, Some(table)) if !function.writes() => self.values(table, job.quantity())?,
            _ => Report::Ok(true),
        };
        Ok(Some(Reported::new(report, Some(format!("{status:04X}")))))
    }

    fn values(&mut self, table: Table, count: u32) -> Result<Report, PlcError> {
        let data = self.plc.read(self.memory, DATA.head(table.data_len(count) as u32))?;
        Ok(Report::Values(packing::unpack(table, &data, count).into_iter().map(i64::from).collect()))
    }

    /// Until the driver is dropped. A new job takes the place of one that is not done.
    fn work(&mut self, jobs: &Receiver<(u64, Job)>, results: &Sender<(u64, News)>) {
        let mut in_hand: Option<(u64, Job)> = None;
        loop {
            let outcome = match (jobs.recv_timeout(POLL), &in_hand) {
                (Ok(next), _) => self.hand_over(&in_hand.insert(next).1),
                (Err(RecvTimeoutError::Timeout), Some((_, job))) => self.result(job),
                (Err(RecvTimeoutError::Timeout), None) => continue,
                (Err(RecvTimeoutError::Disconnected), _) => return,
            };
            let news = match outcome {
                Ok(None) => continue,
                Ok(Some(reported)) => News::Result(reported),
                Err(error) => News::Trouble(error.to_string()),
            };
            if let Some((turn, _)) = in_hand.take() {
                _ = results.send((turn, news));
            }
        }
    }
}

pub struct JobBlock {
    block: u16,
    /// Counts the jobs, so that the result of one that was given up is not taken for a later one's.
    turn: u64,
    jobs: Sender<(u64, Job)>,
    results: Receiver<(u64, News)>,
}

impl JobBlock {
    /// Writes nothing unless the DB bears the mark.
    pub fn open(mut plc: Client, block: u16, family: MasterFamily) -> Result<Self, RunError> {
        let memory = Memory::DataBlock(block.into());
        let whole = plc.read(memory, (0..DATA.end).into()).map_err(|error| RunError::NoDevice(error.to_string()))?;
        let Some([job_high, job_low, done_high, done_low, ..]) = whole.strip_prefix(MARK) else {
            return Err(RunError::NoDevice(format!(
                "DB {block} does not begin with the characters MBJ1, so it is not taken for a job DB, and nothing was \
                 written. Check `job_db` under [plc]"
            )));
        };
        if (job_high, job_low) != (done_high, done_low) {
            return Err(RunError::NoDevice(format!(
                "DB {block} holds a job that is not done. Check that the CPU is in RUN and calls the block"
            )));
        }
        let mut mailbox = Mailbox { plc, memory, family, number: u16::from_be_bytes([*job_high, *job_low]) };
        let ((jobs, given), (done, results)) = (mpsc::channel(), mpsc::channel());
        std::thread::spawn(move || mailbox.work(&given, &done));
        Ok(Self { block, turn: 0, jobs, results })
    }
}

impl Driver<Job> for JobBlock {
    fn give(&mut self, job: &Job) {
        self.turn += 1;
        _ = self.jobs.send((self.turn, job.clone()));
    }

    fn news(&mut self) -> News {
        match self.results.try_recv() {
            Ok((turn, news)) if turn == self.turn => news,
            Ok(_) | Err(TryRecvError::Empty) => News::None,
            Err(TryRecvError::Disconnected) => News::Ended,
        }
    }

    fn report(&mut self) -> String {
        format!(
            "The jobs go through DB {}. Check that the CPU is in RUN, and that its program marks each job as done",
            self.block
        )
    }

    fn stop(&mut self) {
        self.turn += 1;
    }
}

#[cfg(test)]
mod tests {
    use mbspec_profile::master::BlockInputs;
    use mbspec_wire::hex;

    use super::*;

    fn head(family: MasterFamily, job: &Job) -> Option<String> {
        encode(family, job).map(|bytes| hex::spaced(&bytes[..14]))
    }

    #[test]
    fn a_job_becomes_the_inputs_of_its_block() {
        let mut job = Job::write(7, Function::WRITE_COIL, 9, vec![1]);
        assert_eq!(head(MasterFamily::ModbusPnClient, &job).unwrap(), "00 07 00 01 00 00 00 09 00 01 00 01 01 00");
        job.inputs = Some(BlockInputs::new(1, 10, 1));
        assert_eq!(head(MasterFamily::CmPtpMaster, &job).unwrap(), "00 07 00 01 00 00 00 0A 00 01 00 01 FF 00");
    }

    #[test]
    fn a_job_that_does_not_fit_the_inputs_is_not_cut_to_fit() {
        for job in [Job::read(256, Function::READ_HOLDING, 0, 1), Job::read(1, Function::READ_HOLDING, 0, 65_537)] {
            assert_eq!(head(MasterFamily::ModbusPnClient, &job), None);
        }
    }
}
