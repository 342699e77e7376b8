//! One connection in three protocols: lines, then lines in TLS, then compressed, length-prefixed
//! frames in TLS.
//!
//! `cargo run -p putnext --features tls,compression --example upgrade`

use putnext::modules::{Compression, Len, Lines, Tls, TlsOptions};
use putnext::{Error, Result, Stream};
use tokio::net::{TcpListener, TcpStream};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // A certificate for this run only. With a public server, `Tls::client(name)` is enough.
    let made = rcgen::generate_simple_self_signed(["localhost".into()])?;
    let (pem, key) = (made.cert.pem(), made.signing_key.serialize_pem());
    let accepting = TlsOptions::new().identity(&*pem, key).server()?.module()?;
    let connecting = TlsOptions::new().ca(pem).client()?.module("localhost")?;

    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let near = Stream::new(TcpStream::connect(listener.local_addr()?).await?);
    let far = Stream::new(listener.accept().await?.0);
    tokio::try_join!(client(near, connecting), server(far, accepting))?;
    Ok(())
}

async fn client(stream: Stream, tls: Tls) -> Result<()> {
    stream.push(Lines::new()).await?;
    stream.send("STARTTLS").await?;
    expect(&stream, "OK").await?;
    start_tls(&stream, tls).await?;

    stream.send("FRAMES").await?;
    expect(&stream, "OK").await?;
    // The server's first frames came in with that line. Not a byte of them is lost.
    start_frames(&stream).await?;
    println!("modules: {}", stream.modules().join(", "));

    while let Some(frame) = stream.recv().await? {
        println!("a frame of {} bytes", frame.len());
    }
    stream.close().await
}

async fn server(stream: Stream, tls: Tls) -> Result<()> {
    stream.push(Lines::new()).await?;
    expect(&stream, "STARTTLS").await?;
    stream.send("OK").await?;
    start_tls(&stream, tls).await?;

    expect(&stream, "FRAMES").await?;
    stream.send("OK").await?;
    start_frames(&stream).await?;
    for size in [0, 100, 1_000_000] {
        stream.send(vec![b'\n'; size]).await?;
    }
    stream.close().await
}

async fn start_tls(stream: &Stream, tls: Tls) -> Result<()> {
    let lines = stream.pop().await?;
    stream.push(tls).await?;
    stream.push(lines).await
}

async fn start_frames(stream: &Stream) -> Result<()> {
    stream.pop().await?;
    stream.push(Compression::zlib()).await?;
    stream.push(Len::new()).await
}

async fn expect(stream: &Stream, line: &str) -> Result<()> {
    match stream.recv().await? {
        Some(got) if got == line => Ok(()),
        other => Err(Error::protocol(format!("expected {line}, not {other:?}"))),
    }
}

#[test]
fn both_ends_get_through_all_three_protocols() {
    main().unwrap();
}
