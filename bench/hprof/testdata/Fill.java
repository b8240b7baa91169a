import com.sun.management.HotSpotDiagnosticMXBean;
import java.lang.management.ManagementFactory;
import java.util.*;

/** Usage: Fill OBJECTS FILE. Builds a shop's data of about that many objects, and dumps the heap. */
public class Fill {
    static final class Customer {
        String name;
        byte[] session;
        Customer referrer;
        final List<Order> orders = new ArrayList<>();
    }

    record Order(Customer buyer, Customer recipient, long cents, String note) {}

    static final Map<String, Customer> CUSTOMERS = new HashMap<>();

    static void fill(int objects) {
        Random random = new Random(1);
        List<Customer> all = new ArrayList<>();
        // A customer is 7 objects with its map entry, and each of its orders 3.
        for (int i = 0; i < objects / 13; i++) {
            Customer c = new Customer();
            c.name = "customer-" + i;
            c.session = new byte[random.nextInt(1200)];
            random.nextBytes(c.session);
            all.add(c);
            c.referrer = all.get(random.nextInt(all.size()));
            for (int j = 0; j < 2; j++) {
                c.orders.add(new Order(c, all.get(random.nextInt(all.size())), random.nextInt(), "order " + i + "/" + j));
            }
            CUSTOMERS.put(c.name, c);
        }
    }

    public static void main(String[] args) throws Exception {
        fill(Integer.parseInt(args[0]));
        ManagementFactory.getPlatformMXBean(HotSpotDiagnosticMXBean.class).dumpHeap(args[1], true);
    }
}
