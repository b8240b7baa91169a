import java.lang.ref.WeakReference;

/** Plants a leak of a known size, says "ready", and waits for its input to end. */
public class Leak {
    /** 12 of header, 4 for next, 8 for id, 4 for payload, padded: 32 bytes. */
    static final class Link {
        Link next;
        long id;
        byte[] payload;
    }

    /** 12 of header and three references: 24 bytes. */
    static final class Holder {
        Link head;
        Object shared;
        WeakReference<Object> weak;
    }

    /** Is defined by a loader that only an instance leads to. */
    public static class Plugin {
        static final long[] CACHE = new long[12345];
    }

    static final class Loader extends ClassLoader {
        Class<?> define(byte[] code) {
            return defineClass(null, code, 0, code.length);
        }
    }

    static final Object SHARED = new int[5000];
    static final WeakReference<Object> WEAK = new WeakReference<>(SHARED);
    static Holder holder;
    static Object plugin;

    static void plant() throws Exception {
        holder = new Holder();
        holder.shared = SHARED;
        holder.weak = WEAK;
        for (int i = 0; i < 1000; i++) {
            Link link = new Link();
            link.next = holder.head;
            link.id = i;
            link.payload = new byte[1001];
            holder.head = link;
        }
        try (var in = Leak.class.getResourceAsStream("Leak$Plugin.class")) {
            plugin = new Loader().define(in.readAllBytes()).getConstructor().newInstance();
        }
    }

    public static void main(String[] args) throws Exception {
        plant();
        // Starts much of the JDK, for a wide choice of classes.
        java.lang.management.ManagementFactory.getPlatformMBeanServer();
        Object local = new short[777];
        System.out.println("ready");
        System.in.read();
        java.lang.ref.Reference.reachabilityFence(local);
    }
}
