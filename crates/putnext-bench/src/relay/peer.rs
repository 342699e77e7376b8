//! The relay that a Rust programmer would write, run as `putnext-bench --relay FROM TO KIB`.

use tokio::io::copy_bidirectional_with_sizes;
use tokio::net::{TcpListener, TcpStream};

pub(crate) fn serve(args: &[String]) -> ! {
    let [from, to, kib] = args else {
        panic!("--relay takes FROM TO KIB");
    };
    let size = kib.parse::<usize>().unwrap() * 1024;
    crate::runtime().block_on(async {
        let listener = TcpListener::bind(from).await.unwrap();
        loop {
            let (mut client, _) = listener.accept().await.unwrap();
            let mut server = TcpStream::connect(to).await.unwrap();
            client.set_nodelay(true).unwrap();
            server.set_nodelay(true).unwrap();
            tokio::spawn(async move {
                copy_bidirectional_with_sizes(&mut client, &mut server, size, size).await
            });
        }
    })
}
