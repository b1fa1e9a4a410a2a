//! Serves one page over HTTP, on a thread of its own so that no client can stall the recording.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use blkheat_model::remedy::WithRemedy;
use hyper::body::Incoming;
use hyper::header::CONTENT_TYPE;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};

const PATIENCE: Duration = Duration::from_secs(10);
/// Past so many, the oldest connection is dropped, so that idle ones cannot lock a scraper out.
const MOST_CLIENTS: usize = 64;
const MOST_REQUEST_BYTES: usize = 16 << 10;

pub fn start(address: SocketAddr, page: impl Fn() -> String + Send + Sync + 'static) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = runtime
        .block_on(TcpListener::bind(address))
        .with_context(|| format!("cannot listen on {address}"))
        .with_remedy("give --metrics another port")?;
    log::info!("metrics at http://{}/metrics", listener.local_addr()?);
    let page = Arc::new(page);
    let mut clients = VecDeque::<tokio::task::JoinHandle<()>>::new();
    let accept = async move {
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            clients.retain(|client| !client.is_finished());
            for client in clients.drain(..clients.len().saturating_sub(MOST_CLIENTS - 1)) {
                client.abort();
            }
            clients.push_back(tokio::spawn(serve(stream, page.clone())));
        }
    };
    std::thread::spawn(move || runtime.block_on(accept));
    Ok(())
}

async fn serve(stream: TcpStream, page: Arc<impl Fn() -> String>) {
    let service = service_fn(move |request| std::future::ready(answer(&request, &*page)));
    let connection = http1::Builder::new()
        .keep_alive(false)
        .max_buf_size(MOST_REQUEST_BYTES)
        .serve_connection(TokioIo::new(stream), service);
    // A client that fails or stalls is its own problem.
    let _ = tokio::time::timeout(PATIENCE, connection).await;
}

fn answer(
    request: &Request<Incoming>,
    page: &impl Fn() -> String,
) -> hyper::http::Result<Response<String>> {
    let (status, body) = match (request.method(), request.uri().path()) {
        (&Method::GET | &Method::HEAD, "/metrics" | "/") => (StatusCode::OK, page()),
        (&Method::GET | &Method::HEAD, _) => (StatusCode::NOT_FOUND, "try /metrics\n".to_owned()),
        _ => (StatusCode::METHOD_NOT_ALLOWED, "try GET /metrics\n".to_owned()),
    };
    Response::builder()
        .status(status)
        .header(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")
        .body(body)
}
