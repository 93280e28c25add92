//! The rival: rumqttc alone, with the same processes, topics, QoS and sizes of message.

use std::time::{Duration, Instant};

use anyhow::Result;
use rumqttc::{AsyncClient, Event, EventLoop, MqttOptions, Packet, Publish, QoS};

const COST_BYTES: usize = 48;
const ACTION_BYTES: usize = 48;

fn connect(port: u16, id: &str, topic: &str) -> Result<(AsyncClient, EventLoop)> {
    let (client, mut events) = AsyncClient::new(MqttOptions::new(id, "127.0.0.1", port), 4096);
    events.network_options.set_tcp_nodelay(true);
    client.try_subscribe(topic, QoS::AtMostOnce)?;
    Ok((client, events))
}

async fn next(events: &mut EventLoop) -> Result<Publish> {
    loop {
        if let Event::Incoming(Packet::Publish(message)) = events.poll().await? {
            return Ok(message);
        }
    }
}

/// The agents must already have subscribed.
pub async fn ping(port: u16, agents: usize, rounds: u64) -> Result<Vec<Duration>> {
    let (client, mut events) = connect(port, "ping", "isobar/bench/action/+")?;
    let topics: Vec<String> = (0..agents)
        .map(|agent| format!("isobar/bench/cost/p{agent}"))
        .collect();
    let mut times = Vec::new();
    for _ in 0..=rounds {
        let began = Instant::now();
        for topic in &topics {
            client.try_publish(topic, QoS::AtMostOnce, false, vec![0; COST_BYTES])?;
        }
        for _ in 0..agents {
            next(&mut events).await?;
        }
        times.push(began.elapsed());
    }
    // The first includes connecting.
    Ok(times.split_off(1))
}

pub async fn pong(port: u16, id: &str) -> Result<()> {
    let (client, mut events) = connect(port, id, &format!("isobar/bench/cost/{id}"))?;
    while !matches!(events.poll().await?, Event::Incoming(Packet::SubAck(_))) {}
    eprintln!("{id} is listening");
    let topic = format!("isobar/bench/action/{id}");
    loop {
        next(&mut events).await?;
        client.try_publish(&topic, QoS::AtMostOnce, false, vec![0; ACTION_BYTES])?;
    }
}
