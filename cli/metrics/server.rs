//! Serves one page over HTTP, on a thread of its own so that no client can stall the recording.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use blkheat_collector::cure::Cure;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

const PATIENCE: Duration = Duration::from_secs(10);
/// Past so many, the oldest connection is dropped, so that idle ones cannot lock a scraper out.
const MOST_CLIENTS: usize = 64;
const MOST_REQUEST_BYTES: u64 = 16 << 10;

pub fn start(address: SocketAddr, page: impl Fn() -> String + Send + Sync + 'static) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = runtime
        .block_on(TcpListener::bind(address))
        .with_context(|| format!("cannot listen on {address}"))
        .cure("give --metrics another port")?;
    log::info!("metrics at http://{}/metrics", listener.local_addr()?);
    let (page, mut clients) = (Arc::new(page), VecDeque::<tokio::task::JoinHandle<()>>::new());
    let accept = async move {
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            clients.retain(|client| !client.is_finished());
            clients.drain(..clients.len().saturating_sub(MOST_CLIENTS - 1)).for_each(|client| client.abort());
            let page = page.clone();
            clients.push_back(tokio::spawn(async move {
                drop(tokio::time::timeout(PATIENCE, answer(stream, &*page)).await)
            }));
        }
    };
    std::thread::spawn(move || runtime.block_on(accept));
    Ok(())
}

async fn answer(mut stream: TcpStream, page: &(impl Fn() -> String + Sync)) -> std::io::Result<()> {
    let mut lines = BufReader::new((&mut stream).take(MOST_REQUEST_BYTES)).lines();
    let request = lines.next_line().await?.unwrap_or_default();
    while lines.next_line().await?.is_some_and(|header| !header.is_empty()) {}
    let (status, body) = match request.split([' ', '?']).take(2).collect::<Vec<_>>()[..] {
        ["GET" | "HEAD", "/metrics" | "/"] => ("200 OK", page()),
        ["GET" | "HEAD", _] => ("404 Not Found", "try /metrics\n".to_owned()),
        _ => ("405 Method Not Allowed", "try GET /metrics\n".to_owned()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.write_all((head + if request.starts_with("HEAD") { "" } else { &body }).as_bytes()).await?;
    stream.shutdown().await
}
