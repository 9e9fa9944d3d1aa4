//! tokio-modbus under test. Arguments: `rtu PATH` or `tcp HOST:PORT`.

use std::error::Error;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};
use tokio_modbus::client::{Context, rtu, tcp};
use tokio_modbus::prelude::{Reader, Slave, SlaveContext, Writer};
use tokio_serial::SerialStream;

const TIMEOUT: Duration = Duration::from_millis(300);

type Outcome<T> = Result<T, Box<dyn Error>>;

#[derive(Deserialize)]
struct Job {
    unit: u8,
    function: u8,
    address: u16,
    #[serde(default)]
    count: u16,
    #[serde(default)]
    values: Vec<u16>,
}

async fn connect(link: &str, place: &str) -> Outcome<Context> {
    match link {
        "rtu" => Ok(rtu::attach(SerialStream::open(&tokio_serial::new(place, 19_200))?)),
        "tcp" => Ok(tcp::connect(place.parse()?).await?),
        _ => Err("tokio-modbus speaks rtu and tcp".into()),
    }
}

async fn carry_out(client: &mut Context, job: Job) -> Outcome<Value> {
    let Job { unit, function, address, count, values } = job;
    let coils: Vec<bool> = values.iter().map(|&value| value != 0).collect();
    let bits = |bits: Vec<bool>| json!({"values": bits.into_iter().map(u8::from).collect::<Vec<u8>>()});
    let words = |words: Vec<u16>| json!({"values": words});
    let done = |()| json!({"ok": true});
    client.set_slave(Slave(unit));
    let result = match (function, &values[..]) {
        (1, _) => client.read_coils(address, count).await?.map(bits),
        (2, _) => client.read_discrete_inputs(address, count).await?.map(bits),
        (3, _) => client.read_holding_registers(address, count).await?.map(words),
        (4, _) => client.read_input_registers(address, count).await?.map(words),
        (5, &[value]) => client.write_single_coil(address, value != 0).await?.map(done),
        (6, &[value]) => client.write_single_register(address, value).await?.map(done),
        (15, _) => client.write_multiple_coils(address, &coils).await?.map(done),
        (16, _) => client.write_multiple_registers(address, &values).await?.map(done),
        _ => return Err("no such job".into()),
    };
    Ok(result.unwrap_or_else(|code| json!({"exception": u8::from(code)})))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome<()> {
    let [_, link, place] = &std::env::args().collect::<Vec<String>>()[..] else {
        return Err("give `rtu PATH` or `tcp HOST:PORT`".into());
    };
    let mut client = connect(link, place).await?;
    for line in std::io::stdin().lines() {
        let work = carry_out(&mut client, serde_json::from_str(&line?)?);
        let result = tokio::time::timeout(TIMEOUT, work).await.unwrap_or_else(|late| Err(late.into()));
        // After an error, a stream may be out of step.
        if result.is_err() && link == "tcp" {
            client = connect(link, place).await?;
        }
        println!("{}", result.unwrap_or_else(|error| json!({"error": error.to_string()})));
    }
    Ok(())
}
