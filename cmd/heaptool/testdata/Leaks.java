import com.sun.management.HotSpotDiagnosticMXBean;
import java.lang.management.ManagementFactory;
import java.lang.ref.SoftReference;
import java.net.*;
import java.nio.file.Path;
import java.util.*;
import java.util.concurrent.*;

/** Usage: Leaks KIND FILE. Leaks at least 8 MB in one way, and dumps the heap. */
public class Leaks {
    static final int COUNT = 800, SIZE = 10_000;

    static class Item { byte[] data = new byte[SIZE]; }
    static class Link extends Item { Link next, previous; }
    static class Screen extends Item { Screen() { BUS.listeners.add(() -> System.out.println(data.length)); } }
    static class Value extends Item { Object key = new Object(); }
    static class Connection extends Item {
        @SuppressWarnings("deprecation") protected void finalize() { sleep(); }
    }
    public static class Plugin { static byte[] TABLE = new byte[COUNT * SIZE / 8]; }
    static class Recent extends LinkedHashMap<Integer, Item> {}
    static class Bus { String name = "bus"; List<Runnable> listeners = new CopyOnWriteArrayList<>(); }
    static class Service {
        List<Item> history = new ArrayList<>();
        Map<Integer, Item> byId = new TreeMap<>();
        byte[] buffer = new byte[500_000];
    }

    static final Map<String, Item> CACHE = new HashMap<>();
    static final List<Object> ALL = new ArrayList<>();
    static final ThreadLocal<List<Item>> CONTEXT = ThreadLocal.withInitial(ArrayList::new);
    static final Recent RECENT = new Recent();
    static final Bus BUS = new Bus();
    static final List<Object> PLUGINS = new ArrayList<>();
    static final Map<Integer, SoftReference<Item>> SOFT = new ConcurrentHashMap<>();
    static final Map<Object, Value> WEAK = new WeakHashMap<>();
    static final Map<String, Object> BEANS = new HashMap<>();
    static final Service SERVICE = new Service();
    static final List<Object> A = new ArrayList<>(), B = new ArrayList<>(), C = new ArrayList<>();
    static final ClassValue<List<Item>> BY_TYPE = new ClassValue<>() {
        protected List<Item> computeValue(Class<?> type) { return new ArrayList<>(); }
    };
    static List<Object> alias;
    static ExecutorService pool;
    static Link head, tail;

    static void sleep() {
        try { Thread.sleep(Long.MAX_VALUE); } catch (InterruptedException e) { throw new IllegalStateException(e); }
    }

    static void repeat(int count, java.util.function.IntConsumer action) {
        for (int i = 0; i < count; i++) action.accept(i);
    }

    static final Semaphore READY = new Semaphore(0);

    static void idle() { READY.release(); sleep(); }

    static void workers(int count, Runnable work) {
        repeat(count, i -> new Thread(work, "worker-" + (i + 1)).start());
        READY.acquireUninterruptibly(count);
    }

    static void hoard(int count) {
        List<Item> first = new ArrayList<>(), second = new LinkedList<>();
        repeat(count / 2, i -> { first.add(new Item()); second.add(new Item()); });
        idle();
        System.out.println(first.size() + second.size());
    }

    static void leak(String kind) throws Exception {
        switch (kind) {
            case "static-map" -> repeat(COUNT, i -> CACHE.put("user-" + i, new Item()));
            case "map-in-use" -> { // a frame refers to the map's insides, as in a dump at an OutOfMemoryError
                repeat(COUNT, i -> CACHE.put("user-" + i, new Item()));
                workers(1, () -> CACHE.forEach((key, item) -> idle()));
            }
            case "map-subclass" -> repeat(COUNT, i -> RECENT.put(i, new Item()));
            case "two-statics" -> repeat(COUNT, i -> { Item item = new Item(); CACHE.put("user-" + i, item); ALL.add(item); });
            case "four-statics" -> repeat(COUNT, i -> { Item item = new Item(); A.add(item); B.add(item); C.add(item); ALL.add(item); });
            case "captured" -> { // no field of the program's leads to the queue
                Queue<Item> queue = new LinkedBlockingQueue<>();
                repeat(COUNT, i -> queue.add(new Item()));
                workers(2, () -> { idle(); queue.poll(); });
            }
            case "local-executor" -> {
                ExecutorService local = Executors.newFixedThreadPool(1, task -> new Thread(task, "mailer"));
                local.execute(Leaks::sleep);
                repeat(COUNT, i -> { Item item = new Item(); local.execute(() -> System.out.println(item)); });
            }
            case "two-fields" -> repeat(COUNT, i -> { Item item = new Item(); SERVICE.history.add(item); SERVICE.byId.put(i, item); });
            case "thread-local" -> workers(8, () -> { repeat(COUNT / 8, i -> CONTEXT.get().add(new Item())); idle(); });
            case "dead-thread-locals" -> {
                repeat(COUNT, i -> { ThreadLocal<Item> local = new ThreadLocal<>(); local.set(new Item()); ALL.add(local); });
                ALL.clear();
            }
            case "listener" -> repeat(COUNT, i -> new Screen());
            case "class-loader" -> {
                URL[] path = {Path.of(System.getProperty("java.class.path")).toUri().toURL()};
                for (int i = 0; i < 8; i++) {
                    try (URLClassLoader loader = new URLClassLoader(path, null)) {
                        PLUGINS.add(loader.loadClass("Leaks$Plugin").getConstructor().newInstance());
                    }
                }
            }
            case "soft-cache" -> repeat(COUNT, i -> SOFT.put(i, new SoftReference<>(new Item())));
            case "finalizer" -> { repeat(COUNT, i -> new Connection()); System.gc(); }
            case "locals" -> workers(1, () -> hoard(COUNT));
            case "many-threads" -> workers(200, () -> hoard(COUNT / 200));
            case "named-threads" -> {
                for (String name : List.of("audit", "billing", "indexer", "mailer")) new Thread(() -> hoard(COUNT / 4), name).start();
                READY.acquireUninterruptibly(4);
            }
            case "class-value" -> repeat(COUNT, i -> BY_TYPE.get(i % 2 == 0 ? String.class : Item.class).add(new Item()));
            case "alias" -> { alias = ALL; repeat(COUNT, i -> alias.add(new Item())); }
            case "weak-map" -> repeat(COUNT, i -> { Value value = new Value(); WEAK.put(value.key, value); });
            case "executor" -> {
                pool = Executors.newSingleThreadExecutor();
                pool.execute(Leaks::sleep);
                repeat(COUNT, i -> { Item item = new Item(); pool.execute(() -> System.out.println(item)); });
            }
            case "linked" -> {
                head = tail = new Link();
                repeat(COUNT, i -> { tail.next = new Link(); tail.next.previous = tail; tail = tail.next; });
            }
            case "bean" -> { // a service that many places refer to
                Service service = new Service();
                BEANS.put("service", service);
                ALL.add(service);
                repeat(COUNT, i -> service.history.add(new Item()));
                workers(4, () -> { idle(); System.out.println(service); });
            }
            case "shutdown-hooks" -> repeat(COUNT, i -> {
                Item item = new Item();
                Runtime.getRuntime().addShutdownHook(new Thread(() -> System.out.println(item)));
            });
            case "timer" -> {
                Timer timer = new Timer("reminders");
                repeat(COUNT, i -> timer.schedule(new TimerTask() { Item item = new Item(); public void run() {} }, 1L << 40));
            }
            case "timers" -> repeat(8, i -> new Timer().schedule(new TimerTask() {
                byte[] data = new byte[COUNT * SIZE / 8];
                public void run() {}
            }, 1L << 40));
            default -> throw new IllegalArgumentException(kind);
        }
    }

    public static void main(String[] args) throws Exception {
        leak(args[0]);
        ManagementFactory.getPlatformMXBean(HotSpotDiagnosticMXBean.class).dumpHeap(args[1], true);
        Runtime.getRuntime().halt(0);
    }
}
