import com.sun.management.HotSpotDiagnosticMXBean;
import java.lang.management.ManagementFactory;
import java.util.*;

/** Usage: Sessions OBJECTS FILE. Builds the map of small sessions that the Go program does, and dumps the heap. */
public class Sessions {
    record Session(String user, Object[] cart, byte[] blob) {}

    static final Map<String, Session> SESSIONS = new HashMap<>();

    public static void main(String[] args) throws Exception {
        // A session is 5 objects with its map entry.
        for (int i = 0; i < Integer.parseInt(args[0]) / 5; i++) {
            String name = "user-number-" + (10_000_000 + i);
            SESSIONS.put(name, new Session(name, new Object[1], null));
        }
        ManagementFactory.getPlatformMXBean(HotSpotDiagnosticMXBean.class).dumpHeap(args[1], true);
    }
}
