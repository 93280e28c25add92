//! The read-only web server: the live page, `/metrics` and `/healthz`.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use anyhow::{Context, Result};
use axum::extract::{Query, State as Shared};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use isobar_control::decision::Decision;
use isobar_host::side_thread::SideThread;
use isobar_wire::Site;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::watch;

use super::{Snapshot, connections, is_stale, metrics, outlook};
use crate::process::State;
use crate::site::record::trace::SHOWN;

/// How many snapshots the charts keep.
const HISTORY: usize = 720;
const POLICY: &str = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'";

/// What the charts need of one snapshot.
#[derive(Serialize)]
struct Moment {
    round: u64,
    /// Seconds into the run or, in a game, the round.
    x: f64,
    pressure: Vec<Option<f64>>,
    estimate: Vec<Option<f64>>,
    setpoint: Vec<Option<f64>>,
    speed: Vec<Option<f64>>,
    power: Vec<Option<f64>>,
    level: Vec<Option<f64>>,
    regret: Vec<Option<f64>>,
    gap: Vec<Option<f64>>,
}

#[derive(Clone)]
struct Latest {
    snapshot: Arc<Snapshot>,
    map: Arc<[f32]>,
    plan: Arc<Value>,
    decisions: Arc<[Decision]>,
    at: Instant,
}

impl Latest {
    fn is_stale(&self) -> bool {
        let period_s = self.snapshot.plant.get("period_s").unwrap_or(0.0);
        is_stale(self.at.elapsed().as_secs_f64(), period_s)
    }
}

struct Board {
    site: String,
    layout: Value,
    /// What the metrics show until the first round.
    waiting: watch::Sender<Arc<Snapshot>>,
    /// Held only to swap pointers, so the round loop never waits on a request.
    live: Mutex<(Option<Latest>, VecDeque<Arc<Moment>>)>,
}

impl Board {
    fn live(&self) -> MutexGuard<'_, (Option<Latest>, VecDeque<Arc<Moment>>)> {
        self.live.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn latest(&self) -> Option<Latest> {
        self.live().0.clone()
    }
}

/// The server, on a thread of its own until this is dropped.
pub struct Server {
    board: Arc<Board>,
    _thread: SideThread,
}

impl Server {
    pub fn start(address: SocketAddr, site: &Site, state: State<'_>) -> Result<Self> {
        let listener = std::net::TcpListener::bind(address)
            .with_context(|| format!("the page cannot listen on {address}"))?;
        listener.set_nonblocking(true)?;
        tracing::info!("live page: http://{}/", listener.local_addr()?);
        let board = Arc::new(Board {
            site: site.to_string(),
            layout: layout(site, state),
            waiting: watch::Sender::default(),
            live: Mutex::default(),
        });
        let file = |kind: &str, text: &'static str| {
            let kind = format!("text/{kind}; charset=utf-8");
            let policy = (header::CONTENT_SECURITY_POLICY, POLICY.to_owned());
            get(([(header::CONTENT_TYPE, kind), policy], text))
        };
        let script = |text| file("javascript", text);
        let router = Router::new()
            .route("/", file("html", include_str!("page/index.html")))
            .route("/page.css", file("css", include_str!("page/page.css")))
            .route("/page.js", script(include_str!("page/page.js")))
            .route("/chart.js", script(include_str!("page/chart.js")))
            .route("/map.js", script(include_str!("page/map.js")))
            .route("/plan.js", script(include_str!("page/plan.js")))
            .route("/dom.js", script(include_str!("page/dom.js")))
            .route(
                "/api/layout",
                get(|Shared(board): Shared<Arc<Board>>| async move { Json(board.layout.clone()) }),
            )
            .route("/api/state", get(live_state))
            .route("/metrics", get(scrape))
            .route("/healthz", get(health))
            .with_state(Arc::clone(&board));
        let thread = SideThread::start("http")?;
        let listener = {
            let _inside = thread.runtime().enter();
            tokio::net::TcpListener::from_std(listener)?
        };
        thread.runtime().spawn(connections::serve(listener, router));
        Ok(Self {
            board,
            _thread: thread,
        })
    }

    pub fn show_before_rounds(&self, snapshot: Snapshot) {
        self.board.waiting.send_replace(Arc::new(snapshot));
    }

    pub fn show(&self, snapshot: Snapshot, state: State<'_>) {
        let column = |class, field| {
            let shown = snapshot.class(class).iter().take(SHOWN);
            shown.map(|item| item.get(field)).collect()
        };
        let round = snapshot.plant.get("round").unwrap_or(0.0);
        let moment = Arc::new(Moment {
            round: round as u64,
            x: snapshot.plant.get("time_s").unwrap_or(round),
            pressure: column("node", "pressure_m"),
            estimate: column("node", "estimate_m"),
            setpoint: column("node", "low_m"),
            speed: column("pump", "speed_pct"),
            power: column("pump", "power_kw"),
            level: column("tank", "level_m"),
            regret: column("agent", "regret"),
            gap: snapshot.plant.get("gap").map(Some).into_iter().collect(),
        });
        let (map, plan) = match state {
            State::Water(zone) => (zone.pressure_map(), outlook::plan(zone)),
            _ => (None, Value::Null),
        };
        let map = map
            .iter()
            .flatten()
            .map(|pressure| (pressure.0 * 10.0).round() as f32 / 10.0)
            .collect();
        let latest = Latest {
            snapshot: Arc::new(snapshot),
            map,
            plan: Arc::new(plan),
            decisions: state.decisions_from(0).into_iter().cloned().collect(),
            at: Instant::now(),
        };
        let (shown, history) = &mut *self.board.live();
        *shown = Some(latest);
        history.push_back(moment);
        history.drain(..history.len().saturating_sub(HISTORY));
    }
}

/// What never changes in a run: the site's name and its map.
fn layout(site: &Site, state: State<'_>) -> Value {
    let (zone, network) = match state {
        State::Water(zone) if let Some(network) = &zone.spec().network => (zone, network),
        _ => {
            return json!({ "site": site.name(), "nodes": [], "links": [], "held": [], "pumps": [] });
        }
    };
    let node = |(index, node): (usize, &isobar_hydraulics::Node)| {
        let is_tank = network.tanks.iter().any(|tank| tank.node == index);
        let kind = if node.is_junction {
            "junction"
        } else {
            ["reservoir", "tank"][usize::from(is_tank)]
        };
        json!({ "id": node.id, "kind": kind, "at": node.position })
    };
    json!({
        "site": site.name(),
        "nodes": network.nodes.iter().enumerate().map(node).collect::<Value>(),
        "links": network.links.iter().map(|link| link.ends).collect::<Vec<_>>(),
        "currency": zone.tariff().currency(),
        "held": zone.spec().places.nodes,
        "pumps": zone.spec().places.pumps,
    })
}

/// The history that a page already has.
#[derive(Deserialize)]
struct Since {
    run: Option<u64>,
    round: Option<u64>,
}

async fn live_state(Shared(board): Shared<Arc<Board>>, Query(since): Query<Since>) -> Response {
    let (latest, history) = board.live().clone();
    let Some(latest) = latest else {
        return Json(Value::Null).into_response();
    };
    let known = since
        .round
        .filter(|_| since.run.map(|run| run as f64) == latest.snapshot.plant.get("run"));
    let history: Vec<&Moment> = history
        .iter()
        .map(Arc::as_ref)
        .filter(|moment| Some(moment.round) > known)
        .collect();
    let (age_s, stale) = (latest.at.elapsed().as_secs_f64(), latest.is_stale());
    let mut decisions = latest.decisions.to_vec();
    decisions.retain(|decision| Some(decision.round) > known);
    let state = json!({
        "now": *latest.snapshot, "map": *latest.map, "plan": *latest.plan, "history": history,
        "decisions": decisions, "kept": HISTORY, "age_s": age_s, "stale": stale,
    });
    ([(header::CACHE_CONTROL, "no-store")], Json(state)).into_response()
}

async fn scrape(Shared(board): Shared<Arc<Board>>) -> Response {
    let snapshot = board
        .latest()
        .map_or_else(|| board.waiting.borrow().clone(), |latest| latest.snapshot);
    match metrics::encode(&board.site, &snapshot) {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

/// Healthy means that rounds are running. Alarms do not count: restarting the plant cures none.
async fn health(Shared(board): Shared<Arc<Board>>) -> (StatusCode, &'static str) {
    match board.latest() {
        None => (StatusCode::SERVICE_UNAVAILABLE, "no round yet\n"),
        Some(latest) if latest.is_stale() => {
            (StatusCode::SERVICE_UNAVAILABLE, "the rounds have stalled\n")
        }
        Some(_) => (StatusCode::OK, "ok\n"),
    }
}
