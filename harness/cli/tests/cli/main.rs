//! The binary, tried as its users would, on ptys and loopback sockets made here.
#![cfg(test)]
#![cfg(unix)]

mod adapters;
mod baselines;
mod bench;
mod bounded;
mod causes;
mod certificates;
mod connections;
mod cpu;
mod device_servers;
mod dialogues;
mod drafts;
mod drivers;
mod first_steps;
mod formats;
mod habits;
mod hangs;
mod job_blocks;
mod mapping;
mod masters;
mod order;
mod other_stacks;
mod ports;
mod random_profiles;
mod reports;
mod restoring;
mod rigs;
mod running;
mod soaking;
mod support;
mod uarts;
mod untidy;
