//! Testing a Modbus master or client: mbspec is the slave, answers well and badly, and judges what it sends and reports.

mod causes;
mod explain;

mod job_block;
mod judge;
mod plan;
mod player;
mod receiver;
pub mod record;
mod requests;
mod run;
mod words;

pub use explain::{Polls, Subject};
pub use job_block::JobBlock;
pub use plan::{Bench, Plan};
pub use record::ModbusMaster;
pub use run::Run;
