//! tokio-modbus, as server for our suites and as client of our slave.

use std::future::{Ready, ready};
use std::sync::{Arc, Mutex};

use tokio_modbus::prelude::*;
use tokio_modbus::server::Service;
use tokio_modbus::server::tcp::{Server, accept_tcp_connection};

use crate::support::{ALL, Folder};

/// The tables of the small profile. Framing and decoding are the crate's.
struct Tables {
    coils: Mutex<Vec<bool>>,
    holding: Mutex<Vec<u16>>,
}

fn part<T>(cells: &mut [T], start: u16, count: usize, most: usize) -> Result<&mut [T], ExceptionCode> {
    if !(1..=most).contains(&count) {
        return Err(ExceptionCode::IllegalDataValue);
    }
    cells.get_mut(usize::from(start)..usize::from(start) + count).ok_or(ExceptionCode::IllegalDataAddress)
}

impl Service for Tables {
    type Request = Request<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Response, ExceptionCode>>;

    fn call(&self, request: Request<'static>) -> Self::Future {
        let (coils, holding) = (&mut self.coils.lock().unwrap(), &mut self.holding.lock().unwrap());
        ready(match request {
            Request::ReadCoils(start, count) => {
                part(coils, start, count.into(), 2000).map(|cells| Response::ReadCoils(cells.to_vec()))
            }
            Request::ReadHoldingRegisters(start, count) => {
                part(holding, start, count.into(), 125).map(|cells| Response::ReadHoldingRegisters(cells.to_vec()))
            }
            Request::ReadInputRegisters(start, count) => {
                part(&mut [7; 10], start, count.into(), 125).map(|cells| Response::ReadInputRegisters(cells.to_vec()))
            }
            Request::WriteSingleCoil(at, value) => {
                part(coils, at, 1, 1).map(|cells| cells.fill(value)).map(|()| Response::WriteSingleCoil(at, value))
            }
            Request::WriteSingleRegister(at, value) => part(holding, at, 1, 1)
                .map(|cells| cells.fill(value))
                .map(|()| Response::WriteSingleRegister(at, value)),
            Request::WriteMultipleCoils(at, values) => part(coils, at, values.len(), 1968)
                .map(|cells| cells.copy_from_slice(&values))
                .map(|()| Response::WriteMultipleCoils(at, values.len() as u16)),
            Request::WriteMultipleRegisters(at, values) => part(holding, at, values.len(), 123)
                .map(|cells| cells.copy_from_slice(&values))
                .map(|()| Response::WriteMultipleRegisters(at, values.len() as u16)),
            _ => Err(ExceptionCode::IllegalFunction),
        })
    }
}

#[tokio::test]
async fn the_suites_run_against_a_tokio_modbus_server() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, folder) = (listener.local_addr().unwrap(), Folder::new());
    // The server panics at some requests, and closes the connection only once it has printed a backtrace.
    let patient = crate::support::SMALL.replace("response_timeout_ms = 400", "response_timeout_ms = 5000");
    folder.write("tables.toml", patient.replace("from = 150\nto = 159\nkeep_out = true", "from = 140\nto = 159"));
    let tables = Arc::new(Tables { coils: Mutex::new(vec![false; 40]), holding: Mutex::new(vec![0; 160]) });
    let on_connected = |stream, peer| ready(accept_tcp_connection(stream, peer, |_| Ok(Some(tables.clone()))));
    let mut command = folder.command(&format!("run tables.toml --tcp {address} {ALL} --out out"));
    let server = Server::new(listener);
    tokio::select! {
        ended = server.serve(&on_connected, |_| {}) => panic!("the server ended: {ended:?}"),
        ran = tokio::task::spawn_blocking(move || command.output().unwrap()) => { crate::support::Ran::from(ran.unwrap()).exits(1); }
    }
    let mut found: Vec<String> = Vec::new();
    for case in folder.cases("out") {
        let line = |finding: &serde_json::Value| {
            [&finding["verdict"], &finding["requirement"], &case["id"], &finding["message"]]
                .map(|part| part.as_str().unwrap())
                .join(" | ")
        };
        found.extend(case["findings"].as_array().into_iter().flatten().map(line));
    }
    found.sort();
    insta::assert_snapshot!(found.join("\n"));
}

async fn use_the_slave(mut client: client::Context) {
    client.write_multiple_registers(10, &[0x1113, 0x0A0D]).await.unwrap().unwrap();
    client.masked_write_register(10, 0xFF00, 0x0042).await.unwrap().unwrap();
    assert_eq!(client.read_write_multiple_registers(10, 3, 12, &[5]).await.unwrap(), Ok(vec![0x1142, 0x0A0D, 5]));
    client.write_multiple_coils(3, &[true, false, true]).await.unwrap().unwrap();
    client.write_single_coil(4, true).await.unwrap().unwrap();
    assert_eq!(client.read_coils(3, 3).await.unwrap(), Ok(vec![true; 3]));
    assert_eq!(client.read_input_registers(0, 125).await.unwrap().unwrap().len(), 125);
    assert_eq!(client.read_holding_registers(5000, 1).await.unwrap(), Err(ExceptionCode::IllegalDataAddress));
}

#[tokio::test]
async fn a_tokio_modbus_client_uses_our_slave() {
    let folder = Folder::new();
    let (_tcp, address) = folder.serve("modbus-tcp --tcp 127.0.0.1:0");
    use_the_slave(tcp::connect_slave(address.parse().unwrap(), Slave(1)).await.unwrap()).await;
    let (_rtu, link) = folder.serve("modbus --pty link");
    let port =
        tokio_serial::SerialStream::open(&tokio_serial::new(folder.path(&link).to_string_lossy(), 19200)).unwrap();
    use_the_slave(rtu::attach_slave(port, Slave(1))).await;
}
