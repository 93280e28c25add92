//! The released items of `isobar_plant::bridge`.

use isobar_hydraulics::{Conditions, Metres, Solution};
use isobar_plant::bridge::emulator::serve;
use isobar_plant::bridge::format::{
    BridgeSpec, DeviceSpec, Encoding, Parity, Point, PumpPoints, Table, WordOrder,
};
use isobar_plant::bridge::{
    Bridge, Channel, Failure, Field, Mirror, Quantity, Register, Source, Wiring, extract,
    scada_identity,
};
use isobar_plant::scenario::Scenario;
use isobar_plant::water::Equipment;
use isobar_wire::{Connection, Site};
use serde::de::DeserializeOwned;
use std::fmt::Debug;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

const _: fn() = || {
    awaits!(serve, (&Arc<Scenario>, SocketAddr, u64, Duration, Option<u64>) -> anyhow::Result<()>);
    builds! {
        BridgeSpec { write: bool, rehearsal: bool, heartbeat_s: f64, max_twin_error_m: f64,
            demand: Option<Point>, scada_config: Option<PathBuf> }
    }
    implements!(BridgeSpec: Send, Sync, Debug, Clone, DeserializeOwned, Default);
    builds! {
        DeviceSpec { id: String, tcp: Option<String>, rtu: Option<String>, baud: u32,
            parity: Parity, stop_bits: u8, timeout_s: f64 }
    }
    implements!(DeviceSpec: Send, Sync, Debug, Clone, DeserializeOwned, Default);
    variants!(Parity { None, Even, Odd });
    implements!(Parity: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, DeserializeOwned);
    builds! {
        PumpPoints { speed: Point, command: Option<Point>, run: Option<Point>, flow: Option<Point>,
            power: Option<Point>, rated_kw: Option<f64>, hand: Option<Point>, fault: Option<Point> }
    }
    implements!(PumpPoints: Send, Sync, Debug, Clone, DeserializeOwned);
    variants!(Table {
        Holding,
        Input,
        Coil,
        Discrete
    });
    implements!(Table: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, DeserializeOwned);
    variants!(Encoding {
        U16,
        I16,
        U32,
        I32,
        F32
    });
    implements!(Encoding: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, DeserializeOwned);
    variants!(WordOrder {
        HighFirst,
        LowFirst
    });
    implements!(WordOrder: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, DeserializeOwned);
    builds! {
        Point { device: Option<String>, unit_id: Option<u8>, table: Option<Table>,
            address: Option<u32>, base: Option<u32>, encoding: Option<Encoding>,
            word_order: Option<WordOrder>, topic: Option<String>, json_path: Option<String>,
            max_age_s: Option<f64>, scale: Option<f64>, offset: f64, unit: Option<String>,
            range: Option<[f64; 2]>, unavailable: Option<f64>, frozen_s: Option<f64>,
            bit: Option<u8>, invert: bool, on: Option<f64>, off: Option<f64> }
    }
    implements!(Point: Send, Sync, Debug, Clone, Default, DeserializeOwned);
    implements!(Field: Send, Sync);
    calls! {
        Field::open, (&Scenario, &Arc<Wiring>, Option<&Connection>, Duration) ->
            anyhow::Result<Field>
    }
    calls!(Field::read, (&mut Field) -> Vec<anyhow::Result<f64, Failure>>);
    calls!(Field::write, (&mut Field, Vec<Option<f64>>) -> ());
    calls!(scada_identity, (&Site) -> String);
    implements!(Mirror: Send);
    calls!(Mirror::new, (&Scenario) -> anyhow::Result<Mirror>);
    calls! {
        Mirror::follow, (&mut Mirror, f64, f64, &mut Solution, Option<f64>) ->
            anyhow::Result<Conditions>
    }
    calls!(Mirror::pressures, (&Mirror) -> Option<Vec<Metres>>);
    variants!(Failure { Unreachable { 0: String }, Bad { 0: String } });
    implements!(Failure: Send, Sync, Debug, Clone, PartialEq, Eq);
    calls!(Failure::cause, (&Failure) -> &str);
    builds! {
        Channel { name: String, quantity: Quantity, source: Source, point: Point, unit: (&'static
            str, f64) }
    }
    implements!(Channel: Send, Sync, Debug, Clone);
    calls!(Channel::new, (String, Quantity, &Point, &[DeviceSpec]) -> anyhow::Result<Channel>);
    calls!(Channel::measure, (&Channel, f64) -> anyhow::Result<f64, String>);
    calls!(Channel::raw, (&Channel, f64) -> f64);
    variants!(Quantity {
        Head,
        Flow,
        Power,
        Speed,
        Flag,
        Command,
        Run
    });
    implements!(Quantity: Send, Sync, Debug, Clone, Copy, PartialEq, Eq);
    calls!(Quantity::is_written, (Quantity) -> bool);
    variants!(Source { Modbus { 0: usize, 1: Register }, Scada { 0: String } });
    implements!(Source: Send, Sync, Debug, Clone, PartialEq);
    builds! {
        Register { unit_id: u8, table: Table, address: u16, encoding: Encoding,
            word_order: WordOrder }
    }
    implements!(Register: Send, Sync, Debug, Clone, Copy, PartialEq, Eq);
    calls!(Register::of, (&Point) -> anyhow::Result<Register>);
    calls!(Register::is_bit, (&Register) -> bool);
    calls!(Register::words, (&Register) -> u16);
    calls!(Register::join, (&Register, &[u16]) -> Option<u32>);
    calls!(Register::decode, (&Register, u32) -> f64);
    calls!(Register::encode, (&Register, f64) -> Option<Vec<u16>>);
    calls!(extract, (&[u8], Option<&str>) -> Result<f64, String>);
    reads!(Wiring { channels: Vec<Channel> });
    implements!(Wiring: Send, Sync, Debug, Clone, Default);
    calls!(Wiring::of, (&Scenario) -> anyhow::Result<Wiring>);
    calls!(Wiring::topics, (&Wiring, bool) -> Vec<String>);
    implements!(Bridge: Send, Equipment);
    calls!(Bridge::open, (&Arc<Scenario>, Option<&Connection>, Duration) -> anyhow::Result<Bridge>);
};
