import com.sun.management.HotSpotDiagnosticMXBean;
import java.lang.management.ManagementFactory;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import javax.management.ObjectName;

/**
 * Parks 5,000 virtual threads and keeps one more running. "java Virtual DUMP" then writes a
 * heap dump, and prints the last parked thread's ID and the JVM's own histogram.
 */
public class Virtual {
    static final int PARKED = 5000, DEPTH = 20;
    static final CountDownLatch NEVER = new CountDownLatch(1), SPINNING = new CountDownLatch(1);
    // Each is just over half of a region of 1 MiB, so G1 puts a filler after it.
    static final List<int[]> HUMONGOUS = new ArrayList<>();
    static volatile boolean done;

    static class Request { final long[] body = new long[250]; }

    static long descend(int depth) throws InterruptedException {
        if (depth > 0) return descend(depth - 1) + 1;
        Request request = new Request();
        NEVER.await();
        return request.body[0];
    }

    static void spin() {
        short[] local = new short[777];
        SPINNING.countDown();
        while (!done) local[0]++;
    }

    static Object histogram() throws Exception {
        return ManagementFactory.getPlatformMBeanServer().invoke(
            new ObjectName("com.sun.management:type=DiagnosticCommand"), "gcClassHistogram",
            new Object[] {null}, new String[] {String[].class.getName()});
    }

    static long park() throws InterruptedException {
        List<Thread> threads = new ArrayList<>();
        for (int i = 0; i < PARKED; i++) {
            threads.add(Thread.startVirtualThread(() -> { try { descend(DEPTH); } catch (InterruptedException e) {} }));
        }
        for (Thread thread : threads) {
            while (thread.getState() != Thread.State.WAITING) Thread.sleep(1);
        }
        return threads.get(PARKED - 1).threadId();
    }

    public static void main(String[] args) throws Exception {
        HotSpotDiagnosticMXBean dumper = ManagementFactory.getPlatformMXBean(HotSpotDiagnosticMXBean.class);
        for (int i = 0; i < 6; i++) HUMONGOUS.add(new int[132_500]);
        System.out.println(park());
        histogram(); // The first one loads classes, and leaves garbage.
        Thread.ofVirtual().name("spinner").start(Virtual::spin);
        SPINNING.await();
        System.out.println(histogram());
        dumper.dumpHeap(args[0], true);
    }
}
