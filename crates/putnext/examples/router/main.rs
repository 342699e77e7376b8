//! Three channels share two links: `cargo run --example router`.

mod router;

use putnext::modules::Len;
use putnext::{Engine, Mux, Options};
use router::{Route, Router};

#[tokio::main(flavor = "current_thread")]
async fn main() -> putnext::Result<()> {
    let engine = Engine::new();
    let [near, far] = [(); 2].map(|()| Mux::new(&engine, Router::default()));
    for _ in 0..2 {
        let (a, b) = engine.pipe(Options::new());
        for (router, end) in [(&near, a), (&far, b)] {
            // On a socket, this is what would keep the messages apart.
            end.push(Len::new()).await?;
            router.link(&end).await?;
        }
    }
    for (link, port) in [(0, 25), (0, 80), (1, 80)] {
        let route = Route { link, port };
        let (client, server) = (near.open(route).await?, far.open(route).await?);
        client
            .send(format!("hello, port {port} on link {link}"))
            .await?;
        if let Some(greeting) = server.recv().await? {
            println!("{}", String::from_utf8_lossy(&greeting.to_vec()));
        }
    }
    Ok(())
}
