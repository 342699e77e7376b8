import io.netty.buffer.ByteBuf;
import io.netty.buffer.PooledByteBufAllocator;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import io.netty.channel.ChannelPipeline;
import io.netty.channel.embedded.EmbeddedChannel;
import io.netty.util.ResourceLeakDetector;
import java.util.Arrays;
import java.util.Scanner;

/**
 * Netty's entry in the hop benchmark. For each "STAGES COUNT" that it reads, it prints the
 * nanoseconds that one message took. Messages go inbound, which is the cheaper way: no promises.
 */
public final class Hop {
    private Hop() {}

    private abstract static class Counter extends ChannelInboundHandlerAdapter {
        long sum;
    }

    private static final class First extends Counter {
        @Override
        public void channelRead(ChannelHandlerContext context, Object message) {
            sum += ((ByteBuf) message).getByte(0);
            context.fireChannelRead(message);
        }
    }

    private static final class Second extends Counter {
        @Override
        public void channelRead(ChannelHandlerContext context, Object message) {
            sum += ((ByteBuf) message).getByte(1);
            context.fireChannelRead(message);
        }
    }

    private static final class Third extends Counter {
        @Override
        public void channelRead(ChannelHandlerContext context, Object message) {
            sum += ((ByteBuf) message).getByte(2);
            context.fireChannelRead(message);
        }
    }

    private static final class Sink extends Counter {
        @Override
        public void channelRead(ChannelHandlerContext context, Object message) {
            sum += ((ByteBuf) message).readableBytes();
            ((ByteBuf) message).release();
        }
    }

    private static double measure(int stages, int count) {
        ChannelPipeline pipeline = new EmbeddedChannel().pipeline();
        for (int stage = 0; stage < stages; stage++) {
            pipeline.addLast(stage % 3 == 0 ? new First() : stage % 3 == 1 ? new Second() : new Third());
        }
        Sink sink = new Sink();
        pipeline.addLast(sink);
        byte[] payload = new byte[64];
        Arrays.fill(payload, (byte) 1);
        long start = System.nanoTime();
        for (int sent = 0; sent < count; sent++) {
            pipeline.fireChannelRead(PooledByteBufAllocator.DEFAULT.heapBuffer(64).writeBytes(payload));
        }
        long nanos = System.nanoTime() - start;
        if (sink.sum != 64L * count) {
            throw new AssertionError("Netty delivered " + sink.sum + " bytes");
        }
        return (double) nanos / count;
    }

    public static void main(String[] arguments) {
        ResourceLeakDetector.setLevel(ResourceLeakDetector.Level.DISABLED);
        for (int round = 0; round < 20; round++) {
            measure(round % 2 == 0 ? 8 : 32, 200_000);
        }
        Scanner requests = new Scanner(System.in, "UTF-8");
        while (requests.hasNextInt()) {
            System.out.println(measure(requests.nextInt(), requests.nextInt()));
        }
    }
}
